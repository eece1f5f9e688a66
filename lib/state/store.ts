/** Decides when the state is written, and whether as journal lines or as a new snapshot. */
import { type Cancel, wallTime } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import type { Client } from "../clients/client.ts";
import type { FleetEvent } from "../clients/events.ts";
import type { Registry } from "../clients/registry.ts";
import type { Log } from "../system/log.ts";
import { Dormant } from "./dormant.ts";
import { type Change, encodeJournal, encodeSnapshot } from "./encode.ts";
import { Ledger } from "./ledger.ts";
import { type SavedClient, savedLife, savedOf, type SavedState, type Site } from "./saved.ts";
import type { StateFile } from "./state-file.ts";

/** Clients whose changes must be on disk within the same time. */
type Lane = {
  readonly within: number;
  readonly clients: Set<Client>;
  cancel?: Cancel;
  due: boolean;
};

const RETRY: number = 2 * SECOND;

const lane = (within: number): Lane => ({ within, clients: new Set(), due: false });

export class Store {
  failedWrites = 0;
  /** Why the last write failed, until one succeeds. */
  fault?: string;
  site: Site = {};
  readonly dormant: Dormant = new Dormant();
  readonly ledger: Ledger;

  /** A write takes only the lanes that are due, so an operator's change costs one short line. */
  readonly #now = lane(0);
  /** For what decides a client's fate after a crash: an unlock, or a check with a new outcome. */
  readonly #soon = lane(SECOND);
  /** For timestamps that only move on. */
  readonly #routine = lane(30 * SECOND);
  readonly #lanes = [this.#now, this.#soon, this.#routine];
  readonly #newSecrets = new Set<Client>();
  readonly #reprieved = new Set<Client>();
  #removals: Change[] = [];
  #needsSnapshot = true;
  #dirty = false;
  #offset: number;
  #writing: Promise<void> = Promise.resolve();
  #queued?: Promise<void>;
  #cancelRetry?: Cancel;
  readonly #registry: Registry;
  readonly #file: StateFile;
  readonly #log: Log;

  constructor(registry: Registry, file: StateFile, log: Log, ledger?: SavedState["ledger"]) {
    this.#registry = registry;
    this.#file = file;
    this.#log = log;
    this.#offset = registry.surroundings.clock.offset();
    this.ledger = new Ledger(ledger ?? [], () => this.#schedule(this.#now));
  }

  /** For a change to who the clients are, or to their configuration, which no journal line tells. */
  rewrite(): void {
    this.#needsSnapshot = true;
    this.#reprieved.clear();
    for (const client of this.#registry.all()) {
      if (client.history.reprieved) this.#reprieved.add(client);
    }
    this.#schedule(this.#now);
  }

  follow(event: FleetEvent): void {
    if (!("client" in event)) return;
    const { client } = event;
    switch (event.type) {
      case "removed":
        if (event.actor.kind === "config") return;
        this.#removals.push(...this.dormant.addRemoved(client, this.#registry));
        return this.#schedule(this.#now);
      case "changed":
      case "disabled":
      case "enabled":
        return this.#changed(client, this.#now);
      case "secret_held":
        this.#newSecrets.add(client);
        return this.#changed(client, this.#soon);
      case "unlocked":
      case "expiring":
        return this.#changed(client, this.#soon);
      case "check_finished":
        return this.#changed(client, event.firstProof ? this.#soon : this.#routine);
      case "rejected":
      case "need_approval":
        return this.#changed(client, this.#routine);
      case "property":
        if (event.property === "lastCheckerStatus") this.#changed(client, this.#soon);
        else if (event.property !== "checkerRunning") this.#changed(client, this.#routine);
    }
  }

  /** To be called every second. */
  keepTime(): void {
    // Saved expiries are wall times, so a step of the wall clock makes them all out of date.
    if (this.#registry.surroundings.clock.offset() !== this.#offset) this.rewrite();
    // A reprieve is used up only while the server runs, so a crash must not hide that it ran.
    for (const client of this.#reprieved) {
      if (this.#runs(client) && client.enabled) return this.#schedule(this.#soon);
      this.#reprieved.delete(client);
    }
  }

  /** Resolves once every lock-out and operator's change so far is on disk. */
  save(): Promise<void> {
    if (!this.#dirty) return this.#writing;
    const next = (): Promise<void> => {
      this.#queued = undefined;
      return this.#writing = this.#write();
    };
    return this.#queued ??= this.#writing.then(next, next);
  }

  /** Saves everything. Then, if it can, it leaves a snapshot with no journal. */
  async finish(): Promise<void> {
    for (const lane of this.#lanes) lane.due = true;
    this.#dirty = true;
    await this.save();
    if (!this.#file.hasJournal) return;
    this.#needsSnapshot = this.#dirty = true;
    await this.save().catch(() => {});
  }

  #runs(client: Client): boolean {
    return this.#registry.byName(client.name) === client;
  }

  #changed(client: Client, lane: Lane): void {
    const freed = !client.history.reprieved && this.#reprieved.delete(client);
    if (freed && lane === this.#routine) lane = this.#soon;
    lane.clients.add(client);
    this.#schedule(lane);
  }

  #schedule(lane: Lane): void {
    const { clock } = this.#registry.surroundings;
    if (lane === this.#now) this.#dirty = lane.due = true;
    lane.cancel ??= clock.at(clock.now() + lane.within, () => {
      lane.cancel = undefined;
      this.#dirty = lane.due = true;
      // While saving fails, it is tried at its own pace.
      if (this.fault === undefined) this.save().catch(() => {});
    });
  }

  /** Empties `lanes`, and returns their clients. */
  #take(lanes: readonly Lane[]): Set<Client> {
    const clients = new Set(lanes.flatMap((lane) => [...lane.clients]));
    for (const lane of lanes) {
      lane.cancel?.();
      lane.clients.clear();
      Object.assign(lane, { cancel: undefined, due: false });
    }
    return clients;
  }

  *#changes(first: readonly Change[], clients: Iterable<Client>): Generator<Change> {
    yield* first;
    for (const client of clients) {
      if (!this.#runs(client)) continue;
      this.#routine.clients.delete(client);
      const sameSecret = !this.#newSecrets.delete(client);
      const life = sameSecret ? savedLife(client, {}) : savedLife(client);
      yield { client: { name: client.name, life, sameSecret } };
    }
  }

  #journal(now: number): Iterable<string> {
    const first = [...this.ledger.takeUnsaved().map((ledger) => ({ ledger })), ...this.#removals];
    this.#removals = [];
    const clients = this.#take(this.#lanes.filter(({ due }) => due));
    return encodeJournal(now, this.#changes(first, clients));
  }

  #snapshot(now: number): Iterable<string> {
    const [running, dormant] = [this.#registry.all(), this.dormant.clients];
    this.#offset = this.#registry.surroundings.clock.offset();
    this.#needsSnapshot = false;
    this.#take(this.#lanes);
    this.#newSecrets.clear();
    this.#removals = [];
    this.ledger.takeUnsaved();
    return encodeSnapshot({
      ...this.site,
      savedAt: now,
      importing: running.some(({ closedSecret }) => closedSecret?.kind === "imported") || undefined,
      clients: (function* (): Generator<SavedClient> {
        for (const client of running) yield savedOf(client);
        yield* dormant;
      })(),
      keys: this.dormant.keys,
      ledger: this.ledger.entries(),
    });
  }

  async #write(): Promise<void> {
    const { clock } = this.#registry.surroundings;
    this.#cancelRetry?.();
    this.#dirty = false;
    try {
      const whole = this.#needsSnapshot || clock.offset() !== this.#offset;
      if (whole || !await this.#file.append(this.#journal(wallTime(clock)))) {
        await this.#file.writeSnapshot(this.#snapshot(wallTime(clock)));
      }
    } catch (error) {
      throw this.#failed(error);
    }
    if (this.fault !== undefined) this.#log.warning("The state has been saved again");
    this.fault = undefined;
    if (this.#file.wantsCompacting) this.#needsSnapshot = this.#dirty = true;
    if (this.#dirty) clock.at(clock.now(), () => this.save().catch(() => {}));
  }

  #failed(error: unknown): Error {
    const { clock } = this.#registry.surroundings;
    const fault = `Cannot save the state in ${this.#file.directory}: ${reasonOf(error)}`;
    if (fault !== this.fault) this.#log.error(`${fault}. Serving goes on, and saving is retried`);
    this.fault = fault;
    this.failedWrites++;
    this.#needsSnapshot = this.#dirty = true;
    this.#cancelRetry = clock.at(clock.now() + RETRY, () => this.save().catch(() => {}));
    return new Error(fault);
  }
}
