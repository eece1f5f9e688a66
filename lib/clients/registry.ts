/** The clients that the server has, by name and by key, and the connections that wait. */
import type { Request } from "./approval.ts";
import { Client, type Surroundings } from "./client.ts";
import type { Actor } from "./events.ts";
import { Timing } from "./expiry.ts";
import type { ClientRecord } from "./record.ts";
import type { ClientConfig } from "./settings.ts";

export type Member = { readonly config: ClientConfig; readonly record: ClientRecord };
export type Asking = { readonly client: Client; readonly request: Request };

export class Registry {
  readonly surroundings: Surroundings;
  #byName = new Map<string, Client>();
  #byKey = new Map<string, Client>();
  /** For a key that several clients have, all of them in order. */
  #twins = new Map<string, Client[]>();
  readonly #asking = new Map<string, Asking>();

  constructor({ clock, events }: Omit<Surroundings, "timing">) {
    this.surroundings = { clock, events, timing: new Timing(clock) };
    events.listen((event) => {
      if (event.type === "request_ended") this.#asking.delete(event.request.id);
      if (event.type !== "need_approval") return;
      this.#asking.set(event.request.id, { client: event.client, request: event.request });
    });
  }

  get size(): number {
    return this.#byName.size;
  }

  /** In the order of the configuration. */
  all(): Client[] {
    return [...this.#byName.values()];
  }

  byName(name: string): Client | undefined {
    return this.#byName.get(name);
  }

  /** The client that the key is served as: of several, the first. */
  byKey(keyId: string): Client | undefined {
    return this.#byKey.get(keyId);
  }

  /** It and every other client that has its key. */
  holdersOfKey(client: Client): readonly Client[] {
    return this.#twins.get(client.config.keyId) ?? [client];
  }

  /** Every connection that waits for approval, oldest first. */
  requests(): Asking[] {
    return [...this.#asking.values()];
  }

  request(id: string): Asking | undefined {
    return this.#asking.get(id);
  }

  /** An operator locks the key out, whichever section it is served as. */
  disable(client: Client, actor: Actor): void {
    if (client.lockOut?.cause === "operator") {
      this.surroundings.events.emit({ type: "repeated", client, enabled: false, actor });
    }
    for (const holder of this.holdersOfKey(client)) holder.disable("operator", actor);
  }

  /** Lifts the client's lock-out. One that an operator put on the key is lifted from the key. */
  enable(client: Client, actor: Actor): void {
    if (client.enabled) {
      this.surroundings.events.emit({ type: "repeated", client, enabled: true, actor });
    }
    const byOperator = ({ lockOut }: Client): boolean => lockOut?.cause === "operator";
    const lifted = byOperator(client) ? this.holdersOfKey(client).filter(byOperator) : [client];
    for (const holder of lifted) holder.enable(actor);
  }

  /**
   * Makes the clients exactly `members`. One that is here already keeps its waiting connections,
   * and a member that is the client itself is left alone.
   * Without an `actor`, this is start-up, and no client is announced as new.
   */
  populate(members: readonly Member[], actor?: Actor): void {
    const by = actor ?? { kind: "config" };
    const old = this.#byName;
    const staying = new Set(old.size === 0 ? [] : members.map(({ config }) => config.name));
    for (const client of this.all()) if (!staying.has(client.name)) this.#drop(client, by);

    [this.#byName, this.#byKey, this.#twins] = [new Map(), new Map(), new Map()];
    for (const member of members) {
      const { name, keyId } = member.config;
      const client = old.get(name) ?? new Client(member.config, member.record, this.surroundings);
      const first = this.#byKey.get(keyId);
      this.#byName.set(name, client);
      if (first === undefined) this.#byKey.set(keyId, client);
      else if (this.#twins.has(keyId)) this.#twins.get(keyId)!.push(client);
      else if (keyId !== "") this.#twins.set(keyId, [first, client]);
    }
    for (const member of members) {
      const client = this.#byName.get(member.config.name)!;
      if (member === client) continue;
      if (old.has(client.name)) client.reconfigure(member.config, member.record, by);
      else if (actor) this.surroundings.events.emit({ type: "added", client, actor });
    }
  }

  /** If another section has the key, it is served as that from now on, under the same lock-out. */
  remove(client: Client, actor: Actor): void {
    const { lockOut, config: { keyId } } = client;
    const others = this.holdersOfKey(client).filter((holder) => holder !== client);
    const [heir] = others;
    if (others.length > 1) this.#twins.set(keyId, others);
    else this.#twins.delete(keyId);
    if (this.#byKey.get(keyId) === client) {
      if (heir === undefined) this.#byKey.delete(keyId);
      else this.#byKey.set(keyId, heir);
      if (lockOut) heir?.disable(lockOut.cause, lockOut);
    }
    this.#drop(client, actor);
  }

  #drop(client: Client, actor: Actor): void {
    this.#byName.delete(client.name);
    client.retire();
    this.surroundings.events.emit({ type: "removed", client, actor });
  }
}
