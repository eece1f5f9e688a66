/** Fills the registry from the configuration: at start-up, and again at each reload. */
import { wallTime } from "../base/clock.ts";
import { UserError } from "../base/errors.ts";
import { counted, printable } from "../base/text.ts";
import { causeSentence } from "../clients/causes.ts";
import type { Client } from "../clients/client.ts";
import type { Actor, FleetEvent } from "../clients/events.ts";
import type { Registry } from "../clients/registry.ts";
import { type ClientConfig, sameConfig } from "../clients/settings.ts";
import type { Fleet } from "../config/clients-conf.ts";
import type { Log } from "../system/log.ts";
import { merge, type Merged } from "./merge.ts";
import { type Remembered, rememberedIn } from "./remembered.ts";
import { isKept, savedOf, type SavedState } from "./saved.ts";
import type { Store } from "./store.ts";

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

export class FleetLoader {
  #fleet: Fleet = { clients: [], hasMainFile: true, skipped: [] };
  #changes?: string[];
  readonly #registry: Registry;
  readonly #store: Store;
  readonly #log: Log;

  constructor(registry: Registry, store: Store, log: Log) {
    this.#registry = registry;
    this.#store = store;
    this.#log = log;
    registry.events.listen((event) => {
      const line = this.#changes && changeLine(event);
      if (line) this.#changes?.push(line);
    });
  }

  /** As it was last given. */
  get fleet(): Fleet {
    return this.#fleet;
  }

  /**
   * The clients are there at once. Serve none until it resolves, which is when any reprieves have been
   * recorded, or taken back because they could not be.
   */
  restore(fleet: Fleet, saved: SavedState | undefined): Promise<void> {
    const { clock, lockOuts: { table } } = this.#registry;
    const now = wallTime(clock);
    const moment = { now, savedAt: saved?.savedAt ?? now, restart: true };
    const merged = merge(fleet, saved ?? { clients: [] }, table, moment, {});
    const hasMainFile = fleet.hasMainFile || saved?.hasMainFile === true;
    this.#registry.populate(merged.clients);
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
    const kept = new Map(saved?.clients.filter(isKept).map((client) => [client.name, client]));
    const ran = (name: string): boolean => kept.has(name) && !kept.get(name)!.absentSince;
    for (const line of this.#notes(merged, ran)) this.#log.warning(line);

    const savedDeadlines = new Map<Client, number>();
    for (const client of this.#registry.all()) {
      const standing = kept.get(merged.renamed.get(client.name) ?? client.name)?.record.standing;
      if (standing === undefined) continue;
      // With the wall clock set back, every start would find the same time left.
      const deadline = "basis" in standing && moment.savedAt <= now
        ? standing.deadline - clock.offset()
        : -Infinity;
      if (client.enabled && client.deadline > deadline + 1) savedDeadlines.set(client, deadline);
    }
    return this.#recordStart(savedDeadlines);
  }

  /** Returns what changed, a line each. Throws a UserError, and then has changed nothing. */
  reload(given: Fleet, { uid }: Actor): string[] {
    if (this.#store.site.hasMainFile && !given.hasMainFile) {
      throw new UserError(`${MISSING_MAIN_FILE}. Nothing was changed`);
    }
    const fleet = { ...given, clients: given.clients.map((config) => this.reused(config)) };
    return (this.#differsFromLoaded(fleet) ? this.#apply(fleet, uid) : this.#stillRemoved()).map(
      printable,
    );
  }

  /** The running client's configuration in place of an equal one, which can then be freed. */
  reused(config: ClientConfig): ClientConfig {
    const running = this.#registry.byName(config.name)?.config;
    return running && sameConfig(running, config) ? running : config;
  }

  remembered(): Remembered[] {
    const registry = this.#registry;
    return rememberedIn(registry.lockOuts.table, this.#store.dormant.values(), {
      hasName: (name) => registry.byName(name) !== undefined,
      hasKey: (keyId) => registry.byKey(keyId) !== undefined,
    });
  }

  isRemoved(name: string): boolean {
    const client = this.#store.dormant.get(name);
    return client !== undefined && !isKept(client);
  }

  /** Lifts the remembered locks that have this name or key ID. False if there are none. */
  forget(nameOrKeyId: string, actor: Actor): boolean {
    const { clock, events, lockOuts } = this.#registry;
    const { dormant } = this.#store;
    const dropped = this.remembered().filter(({ name, keyId }) =>
      name === nameOrKeyId || (keyId !== "" && keyId === nameOrKeyId.toUpperCase())
    );
    for (const { subject, name, keyId } of dropped) {
      const { locks } = lockOuts.table.get(subject);
      lockOuts.table.lift(subject, locks, "operator", actor, wallTime(clock));
      const section = dormant.get(name);
      if (section?.record && section.configured.keyId === keyId) dormant.delete(name);
      events.emit({ type: "forgotten", name, keyId, actor });
      // A lock on a key that is gone can hold a running client by its name.
      for (const lock of locks) lockOuts.reviewName(lock.name, actor);
    }
    if (dropped.length > 0) this.#store.rewrite();
    return dropped.length > 0;
  }

  /** `savedDeadlines` has the clients to which this start has given more time. */
  async #recordStart(savedDeadlines: ReadonlyMap<Client, number>): Promise<void> {
    if (savedDeadlines.size === 0) return;
    const started = this.#registry.clock.now();
    const saved = await this.#store.save().then(() => true, () => false);
    if (saved || await this.#store.recordReprieve()) return;
    for (const [client, deadline] of savedDeadlines) {
      const isSeenSince = (client.sightings?.last ?? -Infinity) > started;
      if (!isSeenSince) client.apply({ type: "unrecorded", deadline });
    }
    const { events } = this.#registry;
    const waiting = this.#registry.all().filter(({ standing }) => standing.state === "unconfirmed");
    for (const client of waiting) events.emit({ type: "check_wanted", client });
    if (waiting.length === 0) return;
    this.#log.error(
      `${
        counted(waiting.length, "client")
      } will not be served until a check passes, since the server ` +
        "cannot record a reprieve, and may have been unable to record a time-out",
    );
  }

  #adopt(fleet: Fleet, { dormant }: Merged, hasMainFile: boolean): void {
    this.#fleet = fleet;
    this.#store.site = { ...this.#store.site, hasMainFile };
    this.#store.dormant = new Map(dormant.map((client) => [client.name, client]));
    this.#store.rewrite();
  }

  #differsFromLoaded({ clients, hasMainFile }: Fleet): boolean {
    const before = this.#fleet;
    return hasMainFile !== before.hasMainFile || before.skipped.length > 0 ||
      clients.length !== before.clients.length ||
      clients.some((config, at) => !sameConfig(config, before.clients[at]!));
  }

  #apply(fleet: Fleet, uid: number | undefined): string[] {
    const registry = this.#registry;
    const { site, dormant } = this.#store;
    registry.outages.catchUp();
    const now = wallTime(registry.clock);
    const running = registry.all().map((client) => savedOf(registry.dataOf(client)));
    const past = { ...site, clients: [...running, ...dormant.values()] };
    const moment = { now, savedAt: now, restart: false };
    const merged = merge(fleet, past, registry.lockOuts.table, moment, { uid });
    const isNew = ({ name }: ClientConfig): boolean => registry.byName(name) === undefined;
    const added = new Set(fleet.clients.filter(isNew).map(({ name }) => name));

    const changes: string[] = this.#changes = [];
    registry.populate(merged.clients, { kind: "config", uid });
    this.#changes = undefined;
    this.#adopt(fleet, merged, fleet.hasMainFile);
    this.#log.info(`Reloaded the clients: ${counted(changes.length, "change")}`);
    return [...changes, ...this.#notes(merged, (name) => !added.has(name))];
  }

  /** What has no effect, or another than it seems, would otherwise be found out at the next boot. */
  #notes({ renamed, editedToEnabled }: Merged, ran: (name: string) => boolean): string[] {
    const registry = this.#registry;
    const bornLocked = registry.all().filter(({ name, config, enabled }) =>
      config.enabled && !enabled && !ran(name)
    );
    return [
      ...[...renamed].map(([name, old]) =>
        `${name} has the key of ${old}, and takes over its state`
      ),
      ...bornLocked.map(({ name }) =>
        `${name} is locked out, as its name or its key was before. To let it in, enable it`
      ),
      ...editedToEnabled.filter(ran).flatMap((name) => {
        const { lockOut } = registry.byName(name)!;
        if (lockOut === undefined) return [];
        const why = causeSentence(lockOut) +
          (lockOut.cause === "config" ? ", through a different `enabled = False`" : "");
        return `${name} stays locked out, because ${why}. To let it in, enable it`;
      }),
      ...this.#stillRemoved(),
    ];
  }

  #stillRemoved(): string[] {
    return this.#fleet.clients.filter(({ name }) => this.isRemoved(name)).map(({ name }) =>
      `${name} stays removed, as an operator asked. To have it back, reload without its section, then with it`
    );
  }
}
