/** The secrets that have been set at run time, in place of configured ones. */
import { UserError } from "../base/errors.ts";
import type { Client } from "./client.ts";
import type { Actor, Events } from "./events.ts";
import type { RunTimeSecret } from "./record.ts";
import { sameSecret } from "./settings.ts";

/** For all of them together, which must fit in memory at every start. */
export const MAX_RUN_TIME_SECRETS: number = 256 * 2 ** 20;

const NONE: RunTimeSecret = {};

export class Secrets {
  readonly #byClient = new Map<Client, RunTimeSecret>();
  #bytes = 0;
  readonly #events: Events;

  constructor(events: Events) {
    this.#events = events;
  }

  /** What the client is to be sent. */
  of(client: Client): Uint8Array {
    return this.runTime(client).secret ?? client.config.secret;
  }

  runTime(client: Client): RunTimeSecret {
    return this.#byClient.get(client) ?? NONE;
  }

  isOverridden(client: Client): boolean {
    const { secret } = this.runTime(client);
    return secret !== undefined && !sameSecret(secret, client.config.secret);
  }

  /** Without a `secret`, the configured one holds again. Throws a UserError if there is no room. */
  set(client: Client, secret: Uint8Array | undefined, actor: Actor): void {
    const growth = (secret?.length ?? 0) - (this.runTime(client).secret?.length ?? 0);
    if (growth > 0 && this.#bytes + growth > MAX_RUN_TIME_SECRETS) {
      throw new UserError(
        `Secrets set at run time may take ${MAX_RUN_TIME_SECRETS / 2 ** 20} MiB in all. ` +
          "Put this one in the client's section, and reload",
      );
    }
    const before = this.of(client);
    this.setQuietly(client, secret);
    this.reportChange(client, before, actor);
  }

  /** Takes `secret` in place of the client's run-time and closed ones, and tells only the state. */
  setQuietly(client: Client, secret: Uint8Array | undefined): void {
    if (secret === undefined && !this.#byClient.has(client)) return;
    this.restore(client, { secret });
    this.#events.emit({ type: "secret_held", client });
  }

  /** Takes what a start or a reload has found for the client, and tells nobody. */
  restore(client: Client, { secret, closedSecret }: RunTimeSecret): void {
    this.#bytes += (secret?.length ?? 0) - (this.runTime(client).secret?.length ?? 0);
    if (secret || closedSecret) this.#byClient.set(client, { secret, closedSecret });
    else this.#byClient.delete(client);
  }

  reportChange(client: Client, before: Uint8Array, actor: Actor): void {
    if (sameSecret(before, this.of(client))) return;
    this.#events.emit({ type: "property", property: "secret", client });
    this.#events.emit({ type: "changed", change: "secret: replaced", actor, client });
  }
}
