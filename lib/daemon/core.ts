/** The part of the server that decides who is served. Its clock, disk and checkers are given to it. */
import type { Cancel } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import type { CheckRunner } from "../checker/check.ts";
import { Scheduler } from "../checker/scheduler.ts";
import type { Registry } from "../clients/registry.ts";
import type { Fleet } from "../config/clients-conf.ts";
import { FleetLoader } from "../state/fleet-loader.ts";
import type { SavedState } from "../state/saved.ts";
import type { StateFile } from "../state/state-file.ts";
import { Store } from "../state/store.ts";
import type { Log } from "../system/log.ts";

export type CoreOptions = {
  readonly registry: Registry;
  readonly file: StateFile;
  readonly saved: SavedState | undefined;
  readonly checks: CheckRunner;
  /** How many checkers may run at once. */
  readonly slots: number;
  /** It is going to join a cluster, and has not heard the other servers yet. */
  readonly clustered: boolean;
  readonly log: Log;
};

export class Core {
  readonly registry: Registry;
  readonly store: Store;
  readonly loader: FleetLoader;
  readonly scheduler: Scheduler;
  readonly log: Log;
  #cancelTick?: Cancel;

  constructor({ registry, file, saved, checks, slots, clustered, log }: CoreOptions) {
    this.registry = registry;
    this.log = log;
    this.store = new Store(registry, file, log, saved);
    this.loader = new FleetLoader(registry, this.store, log);
    this.scheduler = new Scheduler(registry.clock, checks, slots);
    registry.events.listen((event) => this.scheduler.follow(event));
    if (clustered) registry.lockOuts.inTouchFor = () => -1;
  }

  /** The clients are there at once, but none may be served until it resolves. */
  start(fleet: Fleet, saved: SavedState | undefined): Promise<void> {
    const recorded = this.loader.restore(fleet, saved);
    this.scheduler.start(this.registry.all());
    this.#tick();
    return recorded;
  }

  /** With the checkers stopped, nobody may time out. What each has left is saved as it is. */
  stop(): void {
    this.#cancelTick?.();
    this.registry.outages.stop();
    this.scheduler.stop();
    for (const client of this.registry.all()) client.stopTimer();
  }

  #tick(): void {
    const { clock } = this.registry;
    this.#cancelTick = clock.at(clock.now() + SECOND, () => this.#tick());
    this.registry.tick();
    this.store.tick();
  }
}
