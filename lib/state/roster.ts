/** Fills the registry from the configuration: at start-up, and again at each reload. */
import { wallTime } from "../base/clock.ts";
import { UserError } from "../base/errors.ts";
import { counted, printable } from "../base/text.ts";
import type { Client } from "../clients/client.ts";
import type { Actor, FleetEvent } from "../clients/events.ts";
import type { Member, Registry } from "../clients/registry.ts";
import { type ClientConfig, sameConfig } from "../clients/settings.ts";
import type { Fleet } from "../config/clients-conf.ts";
import type { Log } from "../system/log.ts";
import { rememberedIn } from "./dormant.ts";
import { merge, type Merged } from "./merge.ts";
import { type KeyLock, type SavedClient, savedOf, type SavedState } from "./saved.ts";
import type { Store } from "./store.ts";

/** For all secrets set at run time together, which must fit in memory at every start. */
export const MAX_RUN_TIME_SECRETS: number = 256 * 2 ** 20;

const MISSING_MAIN_FILE =
  "clients.conf does not exist, and its [DEFAULT] may guard the clients in clients.d. " +
  "Put it back, or put an empty file in its place";

function changeLine(event: FleetEvent): string | undefined {
  switch (event.type) {
    case "added":
    case "removed":
    case "enabled":
    case "disabled":
      return `${event.type} ${event.client.name}`;
    case "changed":
      return `changed ${event.client.name}: ${event.change}`;
  }
}

function stillRemoved(fleet: Fleet, dormant: readonly SavedClient[]): string[] {
  const removed = new Set(dormant.filter(({ life }) => life === "removed").map(({ name }) => name));
  return fleet.clients.filter(({ name }) => removed.has(name)).map(({ name }) =>
    `${name} stays removed, as an operator asked. To have it back, reload without its section, then with it`
  );
}

/** What has no effect, or another than it seems, would otherwise be found out at the next boot. */
function notesOn(merged: Merged, fleet: Fleet, ran: (name: string) => boolean): string[] {
  const bornLocked = merged.members
    .filter(({ config, record }) =>
      config.enabled && !record.standing.enabled && !ran(config.name)
    );
  return [
    ...[...merged.renamed].map(([name, old]) =>
      `${name} has the key of ${old}, and takes over its state`
    ),
    ...bornLocked.map(({ config: { name } }) =>
      `${name} is locked out, as its name or its key was before. To let it in, enable it`
    ),
    ...stillRemoved(fleet, merged.dormant),
  ];
}

export class Roster {
  #fleet: Fleet = { clients: [], hasMainFile: true, skipped: [] };
  #changes?: string[];
  /** Never less than the size of all run-time secrets. */
  #secretBytes = Infinity;
  readonly #registry: Registry;
  readonly #store: Store;
  readonly #log: Log;

  constructor(registry: Registry, store: Store, log: Log) {
    this.#registry = registry;
    this.#store = store;
    this.#log = log;
    registry.surroundings.events.listen((event) => {
      const line = this.#changes && changeLine(event);
      if (line) this.#changes?.push(line);
    });
  }

  /** As it was last given. */
  get fleet(): Fleet {
    return this.#fleet;
  }

  restore(fleet: Fleet, saved: SavedState | undefined): void {
    const { clock, events } = this.#registry.surroundings;
    const merged = merge(fleet, saved, { now: wallTime(clock), restart: true });
    const hasMainFile = fleet.hasMainFile || saved?.hasMainFile === true;
    this.#registry.populate(merged.members);
    this.#adopt(fleet, merged, hasMainFile);

    if (hasMainFile && !fleet.hasMainFile) {
      this.#log.error(`${MISSING_MAIN_FILE}. Until then, they keep the settings that they had`);
    }
    for (const name of merged.withheld) {
      this.#log.error(`${name} is new, and waits for clients.conf`);
    }
    for (const { file, reason } of fleet.skipped) {
      this.#log.error(`Skipping ${file}, whose machines cannot boot until it is mended: ${reason}`);
    }
    if (this.#registry.size === 0) this.#log.warning("No clients defined");
    const ran =
      saved?.clients.filter(({ life, absentSince }) => life !== "removed" && !absentSince) ?? [];
    const names = new Set(ran.map(({ name }) => name));
    for (const line of notesOn(merged, fleet, (name) => names.has(name))) this.#log.warning(line);

    // What has become of a client since the last run is news, as it would be after a reload.
    for (const { name, life } of ran) {
      const client = this.#registry.byName(name);
      if (client === undefined || life === "removed") continue;
      const { lockOut } = client;
      if (lockOut?.cause === life.lockOut?.cause) continue;
      if (lockOut) events.emit({ type: "disabled", client, lockOut });
      else events.emit({ type: "enabled", client, actor: { kind: "config" } });
    }
  }

  /** Returns what changed, a line each. Throws a UserError, and then has changed nothing. */
  reload(given: Fleet, { uid }: Actor): string[] {
    const { site, dormant } = this.#store;
    if (site.hasMainFile && !given.hasMainFile) {
      throw new UserError(`${MISSING_MAIN_FILE}. Nothing was changed`);
    }
    const fleet = { ...given, clients: given.clients.map((config) => this.reused(config)) };
    const lines = this.#isNews(fleet)
      ? this.#apply(fleet, uid)
      : stillRemoved(fleet, dormant.clients);
    return lines.map(printable);
  }

  /** The running client's configuration in place of an equal one, which can then be freed. */
  reused(config: ClientConfig): ClientConfig {
    const running = this.#registry.byName(config.name)?.config;
    return running && sameConfig(running, config) ? running : config;
  }

  /** The lock-outs of sections and keys that are gone, which bite if either comes back. */
  remembered(): KeyLock[] {
    return rememberedIn(this.#store.dormant.clients, this.#store.dormant.keys);
  }

  /** The keys of the sections that an operator has removed. */
  removedKeys(): string[] {
    return this.#store.dormant.clients.filter(({ life }) => life === "removed").map((
      { configured },
    ) => configured.keyId);
  }

  /** False if no such lock-out is remembered. */
  forget(nameOrKeyId: string, actor: Actor): boolean {
    const dropped = this.#store.dormant.forget(nameOrKeyId);
    for (const { name, keyId } of dropped) {
      this.#registry.surroundings.events.emit({ type: "forgotten", name, keyId, actor });
    }
    if (dropped.length > 0) this.#store.rewrite();
    return dropped.length > 0;
  }

  /** Throws a UserError if there is no room for it. */
  setSecret(client: Client, secret: Uint8Array, actor: Actor): void {
    if (this.#secretBytes + secret.length > MAX_RUN_TIME_SECRETS) {
      const sizeOf = (each: Client): number => each.record.secret?.length ?? 0;
      this.#secretBytes = this.#registry.all().reduce((sum, each) => sum + sizeOf(each), 0);
      if (this.#secretBytes - sizeOf(client) + secret.length > MAX_RUN_TIME_SECRETS) {
        throw new UserError(
          `Secrets set at run time may take ${MAX_RUN_TIME_SECRETS / 2 ** 20} MiB in all. ` +
            "Put this one in the client's section, and reload",
        );
      }
    }
    this.#secretBytes += secret.length;
    client.setSecret(secret, actor);
  }

  #adopt(fleet: Fleet, { dormant, keys }: Merged, hasMainFile: boolean): void {
    this.#fleet = fleet;
    this.#secretBytes = Infinity;
    this.#store.site = { ...this.#store.site, hasMainFile };
    this.#store.dormant.reset(dormant, keys);
    this.#store.rewrite();
  }

  #isNews({ clients, hasMainFile }: Fleet): boolean {
    const before = this.#fleet;
    return hasMainFile !== before.hasMainFile || before.skipped.length > 0 ||
      clients.length !== before.clients.length ||
      clients.some((config, at) => !sameConfig(config, before.clients[at]!));
  }

  #apply(fleet: Fleet, uid: number | undefined): string[] {
    const { site, dormant } = this.#store;
    const now = wallTime(this.#registry.surroundings.clock);
    const clients = [...this.#registry.all().map(savedOf), ...dormant.clients];
    const past = { ...site, savedAt: now, clients, keys: dormant.keys };
    const merged = merge(fleet, past, { now, restart: false });
    const notes = notesOn(merged, fleet, (name) => this.#registry.byName(name) !== undefined);
    const members = merged.members.map((member) => this.#untouched(member) ?? member);

    const changes: string[] = this.#changes = [];
    this.#registry.populate(members, { kind: "config", uid });
    this.#changes = undefined;
    this.#adopt(fleet, merged, fleet.hasMainFile);
    this.#log.info(`Reloaded the clients: ${counted(changes.length, "change")}`);
    return [...changes, ...notes];
  }

  /** The running client, if `member` brings it nothing new. */
  #untouched({ config, record: { standing } }: Member): Client | undefined {
    const client = this.#registry.byName(config.name);
    const cause = standing.enabled ? undefined : standing.cause;
    return client?.config === config && client.lockOut?.cause === cause ? client : undefined;
  }
}
