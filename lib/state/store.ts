/** Keeps clients.json up to date with the registry. */
import type { Client } from "../clients/client.ts";
import { type Cancel, wallTime } from "../base/clock.ts";
import type { FleetEvent } from "../clients/events.ts";
import type { Registry } from "../clients/registry.ts";
import { reasonOf } from "../base/errors.ts";
import type { Log } from "../system/log.ts";
import { SECOND } from "../base/time.ts";
import { STATE_FILE, type StateDirectory } from "./directory.ts";
import {
  configuredOf,
  encodeClient,
  encodeState,
  type SavedClient,
  savedOf,
  type SavedState,
} from "./format.ts";

/** For what decides a client's fate after a crash: an unlock, or a check with a new outcome. */
const SOON: number = SECOND;
/** For timestamps that only move on. */
const ROUTINE: number = 30 * SECOND;
const RETRY: number = 2 * SECOND;

type Directory = Pick<StateDirectory, "path" | "replace">;

export class Store {
  failedWrites = 0;
  /** Why the last write failed, until one succeeds. */
  fault?: string;

  #dormant = new Map<string, SavedClient>();
  /** The line of each client that has not changed since it was last written. */
  #lines = new WeakMap<Client, string>();
  #linesOffset: number;
  #dirty = false;
  #writing: Promise<void> = Promise.resolve();
  #queued?: Promise<void>;
  #timer?: { readonly at: number; readonly cancel: Cancel };
  readonly #registry: Registry;
  readonly #directory: Directory;
  readonly #log: Log;

  constructor(registry: Registry, directory: Directory, log: Log) {
    this.#registry = registry;
    this.#directory = directory;
    this.#log = log;
    this.#linesOffset = registry.surroundings.clock.offset();
  }

  /** Replaces the saved clients that are not run, and marks everything as changed. */
  reset(dormant: readonly SavedClient[]): void {
    this.#dormant = new Map(dormant.map((client) => [client.name, client]));
    this.#lines = new WeakMap();
    this.#saveWithin(0);
  }

  /** What a save at this moment would hold. */
  snapshot(): SavedState {
    return {
      savedAt: wallTime(this.#registry.surroundings.clock),
      clients: [...this.#registry.all().map(savedOf), ...this.#dormant.values()],
    };
  }

  follow(event: FleetEvent): void {
    if (!("client" in event)) return;
    const { client } = event;
    switch (event.type) {
      case "removed":
        this.#dormant.set(client.name, {
          name: client.name,
          configured: configuredOf(client.config),
          life: "removed",
        });
        return this.#changed(client, 0);
      case "added":
      case "changed":
      case "disabled":
      case "enabled":
        return this.#changed(client, 0);
      case "unlocked":
      case "expiring":
        return this.#changed(client, SOON);
      case "rejected":
      case "need_approval":
      case "check_finished":
        return this.#changed(client, ROUTINE);
      case "property":
        if (event.property === "lastCheckerStatus") this.#changed(client, SOON);
        else if (event.property !== "checkerRunning") this.#changed(client, ROUTINE);
    }
  }

  /** Saved expiries are wall times, so a step of the wall clock makes them all out of date. */
  noticeClockStep(): void {
    const offset = this.#registry.surroundings.clock.offset();
    if (offset === this.#linesOffset) return;
    this.#linesOffset = offset;
    this.reset([...this.#dormant.values()]);
  }

  /** Resolves once every change so far is on disk. Changes that come together share one write. */
  save(): Promise<void> {
    if (!this.#dirty) return this.#writing;
    const next = (): Promise<void> => {
      this.#queued = undefined;
      return this.#writing = this.#write();
    };
    return this.#queued ??= this.#writing.then(next, next);
  }

  #changed(client: Client, within: number): void {
    this.#lines.delete(client);
    this.#saveWithin(within);
  }

  #saveWithin(ms: number): void {
    const { clock } = this.#registry.surroundings;
    const at = clock.now() + ms;
    this.#dirty = true;
    if (this.#timer !== undefined && this.#timer.at <= at) return;
    this.#timer?.cancel();
    this.#timer = { at, cancel: clock.at(at, () => this.save().catch(() => {})) };
  }

  *#encode(clients: readonly Client[], dormant: readonly SavedClient[]): Generator<string> {
    for (const client of clients) {
      let line = this.#lines.get(client);
      if (line === undefined) this.#lines.set(client, line = encodeClient(savedOf(client)));
      yield line;
    }
    for (const client of dormant) yield encodeClient(client);
  }

  async #write(): Promise<void> {
    this.noticeClockStep();
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#dirty = false;
    const lines = this.#encode(this.#registry.all(), [...this.#dormant.values()]);
    const now = wallTime(this.#registry.surroundings.clock);
    try {
      await this.#directory.replace(STATE_FILE, encodeState(now, lines));
    } catch (error) {
      const fault = `Cannot save the state in ${this.#directory.path}: ${reasonOf(error)}`;
      if (fault !== this.fault) this.#log.error(`${fault}. Serving goes on, and saving is retried`);
      this.fault = fault;
      this.failedWrites++;
      this.#saveWithin(RETRY);
      throw new Error(fault);
    }
    if (this.fault !== undefined) this.#log.warning("The state has been saved again");
    this.fault = undefined;
  }
}
