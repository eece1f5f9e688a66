/** The clients that the server has, by name and by key. */
import { Client, type Surroundings } from "./client.ts";
import type { Actor } from "./events.ts";
import type { ClientRecord } from "./record.ts";
import type { ClientConfig } from "./settings.ts";

export type Member = { readonly config: ClientConfig; readonly record: ClientRecord };

export class Registry {
  #byName = new Map<string, Client>();
  /** Made when it is needed, and dropped at every change. */
  #byKey?: Map<string, Client>;

  constructor(readonly surroundings: Surroundings) {}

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

  /** Of two clients with one key, the first. */
  byKey(keyId: string): Client | undefined {
    this.#byKey ??= new Map(this.all().reverse().map((client) => [client.config.keyId, client]));
    return this.#byKey.get(keyId);
  }

  /**
   * Makes the clients exactly `members`. One that is here already keeps its waiting connections.
   * Without an `actor`, this is start-up, and no client is announced as new.
   */
  populate(members: readonly Member[], actor?: Actor): void {
    const names = members.map(({ config }) => config.name);
    const by = actor ?? { kind: "config" };
    const staying = new Set(names);
    for (const client of this.all()) if (!staying.has(client.name)) this.remove(client, by);

    const old = this.#byName;
    this.#byName = new Map(members.map(({ config, record }) => [
      config.name,
      old.get(config.name) ??
        new Client(config, record, this.surroundings),
    ]));
    for (const { config, record } of members) {
      const client = this.#byName.get(config.name)!;
      if (old.has(config.name)) client.reconfigure(config, record, by);
      else if (actor) this.surroundings.events.emit({ type: "added", client, actor });
    }
    this.#byKey = undefined;
  }

  remove(client: Client, actor: Actor): void {
    this.#byName.delete(client.name);
    this.#byKey = undefined;
    client.retire();
    this.surroundings.events.emit({ type: "removed", client, actor });
  }
}
