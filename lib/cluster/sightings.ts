/**
 * When each machine was last seen, on this server's monotonic clock. A server tells only what it
 * saw itself, so two cannot keep a machine alive by telling each other.
 */
import type { Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import type { Client } from "../clients/client.ts";
import type { Registry } from "../clients/registry.ts";
import { type Seen, takeSome } from "./formats.ts";
import type { Touch } from "./touch.ts";

type Sighting = { readonly at: number; readonly unlock: boolean };

/** With less than this left of the last sighting, a new one does not wait for the next beat. */
const CLOSE_CALL: number = 10 * SECOND;

function endOf({ at, unlock }: Sighting, { settings }: Client): number {
  return at + (unlock ? settings.extendedTimeout : settings.timeout);
}

export class Sightings {
  #urgent = false;
  readonly #own = new Map<string, Sighting>();
  readonly #untold = new Set<string>();
  /**
   * The latest by any server, leaving out those that followed a gap while out of touch: the others
   * may have timed the machine out in that gap, and rightly.
   */
  readonly #latest = new Map<string, Sighting>();
  readonly #clock: Clock;

  constructor(readonly registry: Registry, readonly touch: Touch) {
    this.#clock = registry.surroundings.clock;
  }

  get urgent(): boolean {
    return this.#urgent;
  }

  /** Until when the machine is known to have been seen within its timeout. */
  end(client: Client): number {
    const latest = this.#latest.get(client.config.keyId);
    return latest ? endOf(latest, client) : -Infinity;
  }

  /** Takes in the checks of the last run. Only the wall clock dates them, so they are not told. */
  recall(): void {
    for (const { enabled, history: { lastCheckedOk }, config } of this.registry.all()) {
      const at = (lastCheckedOk ?? Infinity) - this.#clock.offset();
      if (enabled && at <= this.#clock.now()) this.#keep(config.keyId, { at, unlock: false });
    }
  }

  see(client: Client, unlock: boolean): void {
    const { keyId } = client.config;
    const sighting = { at: this.#clock.now(), unlock };
    const left = this.end(client) - sighting.at;
    if (left > 0 || this.touch.holds) this.#keep(keyId, sighting);
    this.#own.set(keyId, sighting);
    this.#untold.add(keyId);
    this.#urgent ||= left < CLOSE_CALL;
  }

  /** Returns the deadline that it gives, if it is news. */
  hear(client: Client, sighting: Sighting): number | undefined {
    const deadline = endOf(sighting, client);
    const isNews = this.#keep(client.config.keyId, sighting);
    return isNews && deadline > this.#clock.now() ? deadline : undefined;
  }

  /** The server is in touch again, and has obeyed every time-out that it missed. */
  caughtUp(): void {
    for (const [key, sighting] of this.#own) this.#keep(key, sighting);
  }

  tellAgain(): void {
    for (const key of this.#own.keys()) this.#untold.add(key);
    this.#urgent = true;
  }

  /** For a bulletin that is written at `now`. */
  take(now: number): Seen[] {
    const keys = takeSome(this.#untold);
    this.#urgent = this.#untold.size > 0;
    return keys.flatMap((key) => {
      const [client, sighting] = [this.registry.byKey(key), this.#own.get(key)!];
      if (client?.enabled && endOf(sighting, client) > now) {
        const age = Math.max(Math.ceil(now - sighting.at), 0);
        return [{ key, age, unlock: sighting.unlock || undefined }];
      }
      this.#own.delete(key);
      return [];
    });
  }

  #keep(key: string, sighting: Sighting): boolean {
    const isNews = sighting.at >= (this.#latest.get(key)?.at ?? -Infinity);
    if (isNews) this.#latest.set(key, sighting);
    return isNews;
  }
}
