/** Decides when the state is written, and whether as journal lines or as a new snapshot. */
import { type Cancel, type Clock, wallTime } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import type { Client } from "../clients/client.ts";
import type { Actor, FleetEvent } from "../clients/events.ts";
import { newId, type Subject } from "../clients/lock-table.ts";
import { instantOf, isTimeOut, type Lock, type Records, recordsJson } from "../clients/locks.ts";
import type { Registry } from "../clients/registry.ts";
import type { Change, Standing } from "../clients/standing.ts";
import type { Log } from "../system/log.ts";
import { encodeJournal, encodeSnapshot, type JournalEntry } from "./encode.ts";
import {
  configuredOf,
  type SavedClient,
  savedOf,
  savedRecord,
  type SavedRecords,
  type SavedState,
  type Site,
} from "./saved.ts";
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

/** An outage stops its clock, so the state must tell for how long the server has run. */
function clockStops({ standing }: Client): boolean {
  return "basis" in standing && ["reprieve", "last_check", "unlock"].includes(standing.basis);
}

/** All that a start goes by, but for the deadline. */
function kindOf(standing: Standing): string {
  if (!("basis" in standing)) return standing.state;
  const isPassing = standing.state === "good" && standing.basis === "elsewhere";
  return `${standing.state} ${isPassing ? "check" : standing.basis}`;
}

export class Store {
  failedWrites = 0;
  /** Why the last write failed, until one succeeds. */
  fault?: string;
  site: Site = {};
  /** By name: the clients that an operator has removed, and those whose section is gone. */
  dormant: Map<string, SavedClient> = new Map();
  /** The subjects with a change from this server that etcd is not known to have. */
  readonly unshared: Set<Subject> = new Set();

  /** A write takes only the lanes that are due, so an operator's change costs one short line. */
  readonly #now = lane(0);
  /** For what decides a client's fate after a crash: an unlock, or a check with a new outcome. */
  readonly #soon = lane(SECOND);
  /** For timestamps that only move on. */
  readonly #routine = lane(30 * SECOND);
  /**
   * Written with the next line of any lane. A line says that the server ran until its `savedAt`, so
   * time that was given back for a pause must not lag behind it.
   */
  readonly #withNext = lane(SECOND);
  readonly #lanes = [this.#now, this.#withNext, this.#soon, this.#routine];
  /** These three go with the next write, whichever lane that is for. */
  readonly #changedSubjects = new Set<Subject>();
  #removals: JournalEntry[] = [];
  #clocksChanged = false;
  /** The subjects whose locks are neither in the file nor in the reserve, or not for certain. */
  #unsavedLocks = new Set<Subject>();
  readonly #newSecrets = new Set<Client>();
  readonly #reprieved = new Set<Client>();
  #needsSnapshot = true;
  #dirty = false;
  #offset: number;
  #writing: Promise<void> = Promise.resolve();
  #queued?: Promise<void>;
  #cancelRetry?: Cancel;
  readonly #registry: Registry;
  readonly #clock: Clock;
  readonly #file: StateFile;
  readonly #log: Log;

  /** Fills the registry's table of locks from `saved`. */
  constructor(registry: Registry, file: StateFile, log: Log, saved?: SavedState) {
    const { clock, events, lockOuts: { table, clocks } } = this.#registry = registry;
    this.#clock = clock;
    this.#file = file;
    this.#log = log;
    this.#offset = clock.offset();
    clocks.restore(saved?.clockLead ?? 0, saved?.clocks ?? []);
    for (const records of saved?.records ?? []) {
      table.merge(records.subject, records);
      if (records.unshared) this.unshared.add(records.subject);
      else this.unshared.delete(records.subject);
    }
    table.listen((subject, before, received) => this.#recordsChanged(subject, before, received));
    events.listen((event) => this.#follow(event));
  }

  /** For a change to who the clients are, or to their configuration, which no journal line tells. */
  rewrite(): void {
    this.#needsSnapshot = true;
    for (const client of this.#registry.all()) if (clockStops(client)) this.#reprieved.add(client);
    this.#schedule(this.#now);
  }

  /** etcd has all the subject's records. */
  markShared(subject: Subject): void {
    if (!this.unshared.delete(subject)) return;
    this.#changedSubjects.add(subject);
    this.#schedule(this.#soon);
  }

  /** What is known of another server's record clock has changed. */
  saveClocks(): void {
    this.#clocksChanged = true;
    this.#schedule(this.#soon);
  }

  /** To be called every second. */
  tick(): void {
    // Saved deadlines are wall times, so a step of the wall clock makes them all out of date.
    if (this.#clock.offset() !== this.#offset) this.rewrite();
    // A reprieve is used up only while the server runs, so a crash must not hide that it ran.
    for (const client of this.#reprieved) {
      if (this.#runs(client) && clockStops(client)) return this.#schedule(this.#soon);
      this.#reprieved.delete(client);
    }
  }

  /** Resolves once every lock and every operator's change so far is on disk. */
  save(): Promise<void> {
    if (!this.#dirty) return this.#writing;
    const next = (): Promise<void> => {
      this.#queued = undefined;
      return this.#writing = this.#write();
    };
    return this.#queued ??= this.#writing.then(next, next);
  }

  /** For a start that could not be saved: whether the reserve could record its reprieves. */
  recordReprieve(): Promise<boolean> {
    return this.#file.reserve.useUpReprieve();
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

  #follow(event: FleetEvent): void {
    if (!("client" in event)) return;
    const { client } = event;
    switch (event.type) {
      case "removed":
        if (event.actor.kind !== "config") this.#removed(client, event.actor);
        return;
      case "changed":
      case "enabled":
        return this.#changed(client, this.#now);
      case "secret_held":
        this.#newSecrets.add(client);
        return this.#changed(client, this.#soon);
      case "sightings_dropped":
        return this.#changed(client, this.#withNext);
      case "unlocked":
        return this.#changed(client, this.#soon);
      case "disabled":
        // The lock itself is written at once. A time-out also needs the checks that led to it.
        return this.#changed(client, isTimeOut(event.lockOut) ? this.#now : this.#routine);
      case "standing":
        return this.#standingChanged(client, event.before, event.change);
      case "check_finished":
      case "rejected":
      case "need_approval":
        return this.#changed(client, this.#routine);
      case "property":
        if (event.property === "lastCheckerStatus") this.#changed(client, this.#soon);
        else if (event.property !== "checkerRunning") this.#changed(client, this.#routine);
    }
  }

  #standingChanged(client: Client, before: Standing, change: Change["type"]): void {
    const { standing, settings } = client;
    if (standing.state === "locked") return;
    if ("basis" in standing && standing.basis === "reprieve") this.#reprieved.add(client);
    if (change === "outage" || change === "refusal") return this.#changed(client, this.#withNext);
    // With a short timeout, a sighting that a crash lost would look like a break.
    const canWait = kindOf(before) === kindOf(standing) &&
      settings.timeout > 4 * this.#routine.within;
    this.#changed(client, canWait ? this.#routine : this.#soon);
  }

  #removed({ name, config }: Client, { uid, user }: Actor): void {
    const since = instantOf(wallTime(this.#clock));
    const removal: Lock | undefined = this.#registry.byKey(config.keyId)
      ? undefined
      : { id: newId(), name, cause: "operator", since, uid, user, keyOnly: true };
    this.dormant.set(name, { name, configured: configuredOf(config), removal });
    this.#removals.push({ client: { name, removal } });
    this.#schedule(this.#now);
  }

  #recordsChanged(subject: Subject, before: Records, received: boolean): void {
    if (!received) this.unshared.add(subject);
    this.#changedSubjects.add(subject);
    if (before.locks === this.#registry.lockOuts.table.get(subject).locks) {
      return this.#schedule(this.#soon);
    }
    this.#unsavedLocks.add(subject);
    this.#schedule(this.#now);
  }

  #runs(client: Client): boolean {
    return this.#registry.byName(client.name) === client;
  }

  #changed(client: Client, lane: Lane): void {
    lane.clients.add(client);
    this.#schedule(lane);
  }

  #schedule(lane: Lane): void {
    const clock = this.#clock;
    if (lane === this.#now) this.#dirty = lane.due = true;
    lane.cancel ??= clock.at(clock.now() + lane.within, () => {
      lane.cancel = undefined;
      this.#dirty = lane.due = true;
      // While saving fails, it is tried at its own pace. Only a lock cannot wait for that.
      if (this.fault === undefined || lane === this.#now) this.save().catch(() => {});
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

  #savedRecords(subject: Subject): SavedRecords {
    const { locks, lifted, lifts, proved } = recordsJson(
      this.#registry.lockOuts.table.get(subject),
    );
    return {
      subject,
      locks,
      lifted,
      lifts,
      proved,
      unshared: this.unshared.has(subject) || undefined,
    };
  }

  *#takeChangedRecords(): Generator<JournalEntry> {
    for (const subject of this.#changedSubjects) {
      this.#changedSubjects.delete(subject);
      yield { records: this.#savedRecords(subject) };
    }
  }

  *#journalEntries(): Generator<JournalEntry> {
    const clients = this.#take(this.#lanes.filter((lane) => lane.due || lane === this.#withNext));
    const clocks = this.#clocksChanged ? this.#registry.lockOuts.clocks.peerLeads : [];
    this.#clocksChanged = false;
    yield* this.#takeChangedRecords();
    yield* this.#removals.splice(0);
    for (const client of clients) {
      // No client may be on disk as locked out before its lock, which can come during a long write.
      if (this.#changedSubjects.size > 0) yield* this.#takeChangedRecords();
      if (!this.#runs(client)) continue;
      this.#routine.clients.delete(client);
      const sameSecret = !this.#newSecrets.delete(client);
      const record = savedRecord(sameSecret ? client : this.#registry.dataOf(client));
      yield { client: { name: client.name, record, sameSecret } };
    }
    // Last, so that no new clock is on disk without the dropping of sightings that it caused.
    yield* clocks.map((clock) => ({ clock }));
  }

  #snapshot(): Iterable<string> {
    const registry = this.#registry;
    const { table, clocks } = registry.lockOuts;
    const [running, dormant] = [registry.all(), [...this.dormant.values()]];
    const isImporting = (client: Client): boolean =>
      registry.secrets.runTime(client).closedSecret?.kind === "imported";
    this.#offset = this.#clock.offset();
    this.#needsSnapshot = false;
    this.#take(this.#lanes);
    this.#newSecrets.clear();
    this.#changedSubjects.clear();
    [this.#removals, this.#clocksChanged] = [[], false];
    return encodeSnapshot({
      ...this.site,
      savedAt: wallTime(this.#clock),
      clockLead: clocks.lead || undefined,
      importing: running.some(isImporting) || undefined,
      clients: (function* (): Generator<SavedClient> {
        for (const client of running) yield savedOf(registry.dataOf(client));
        yield* dormant;
      })(),
      records: table.entries().map(([subject]) => this.#savedRecords(subject)),
      clocks: clocks.peerLeads,
    });
  }

  async #write(): Promise<void> {
    const [clock, file] = [this.#clock, this.#file];
    // A write records that the server ran until now, so it must also record what a pause gave back.
    this.#registry.outages.catchUp();
    const locks = this.#unsavedLocks;
    this.#unsavedLocks = new Set();
    this.#cancelRetry?.();
    this.#dirty = false;
    try {
      const whole = this.#needsSnapshot || clock.offset() !== this.#offset;
      if (whole || !await file.append(encodeJournal(wallTime(clock), this.#journalEntries()))) {
        await file.writeSnapshot(this.#snapshot());
        await file.reserve.renew(this.#registry.size);
      }
    } catch (error) {
      const failure = this.#failed(error);
      await file.reserve.add([...locks].map((subject) => this.#savedRecords(subject)))
        .catch(() => this.#unsavedLocks = locks.union(this.#unsavedLocks));
      throw failure;
    }
    if (this.fault !== undefined) this.#log.warning("The state has been saved again");
    this.fault = undefined;
    if (file.wantsCompacting) this.#needsSnapshot = this.#dirty = true;
    if (this.#dirty) clock.at(clock.now(), () => this.save().catch(() => {}));
  }

  #failed(error: unknown): Error {
    const fault = `Cannot save the state in ${this.#file.directory}: ${reasonOf(error)}`;
    if (fault !== this.fault) this.#log.error(`${fault}. Serving goes on, and saving is retried`);
    this.fault = fault;
    this.failedWrites++;
    this.#needsSnapshot = this.#dirty = true;
    this.#cancelRetry = this.#clock.at(
      this.#clock.now() + RETRY,
      () => this.save().catch(() => {}),
    );
    return new Error(fault);
  }
}
