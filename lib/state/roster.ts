/** Fills the registry from the configuration: at start-up, and again at each reload. */
import { wallTime } from "../base/clock.ts";
import type { Actor, FleetEvent } from "../clients/events.ts";
import type { Registry } from "../clients/registry.ts";
import type { Fleet } from "../config/clients-conf.ts";
import type { Log } from "../system/log.ts";
import type { SavedState } from "./format.ts";
import { merge, type Merged } from "./merge.ts";
import type { Store } from "./store.ts";
import { counted, printable } from "../base/text.ts";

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

/** A section that has no effect would otherwise be found out at the machine's next boot. */
function stillRemoved({ dormant }: Merged): string[] {
  return dormant.filter(({ life }) => life === "removed").map(({ name }) =>
    `${name} stays removed, as an operator asked. To have it back, reload without its section, then with it`
  );
}

export class Roster {
  #changes?: string[];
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

  restore(fleet: Fleet, saved: SavedState | undefined): void {
    const { clock, events } = this.#registry.surroundings;
    const merged = merge(fleet, saved, { now: wallTime(clock), restart: true });
    this.#registry.populate(merged.members);
    this.#store.reset(merged.dormant);
    if (this.#registry.size === 0) this.#log.warning("No clients defined");
    for (const line of stillRemoved(merged)) this.#log.warning(line);

    // What has become of a client since the last run is news, as it would be after a reload.
    for (const { name, life } of saved?.clients ?? []) {
      const client = this.#registry.byName(name);
      if (client === undefined || life === "removed") continue;
      const { lockOut } = client;
      if (lockOut && !life.lockOut) events.emit({ type: "disabled", client, lockOut });
      if (!lockOut && life.lockOut) {
        events.emit({ type: "enabled", client, actor: { kind: "config" } });
      }
    }
  }

  /** Returns what changed, a line each. */
  reload(fleet: Fleet, { uid }: Actor): string[] {
    const now = wallTime(this.#registry.surroundings.clock);
    const merged = merge(fleet, this.#store.snapshot(), { now, restart: false });
    const changes: string[] = this.#changes = [];
    this.#registry.populate(merged.members, { kind: "config", uid });
    this.#changes = undefined;
    this.#store.reset(merged.dormant);
    this.#log.info(`Reloaded the clients: ${counted(changes.length, "change")}`);
    return [...changes, ...stillRemoved(merged)].map(printable);
  }
}
