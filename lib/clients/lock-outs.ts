/**
 * Makes and lifts locks while the server runs, and gives each client the standing that the table
 * says. A lone server and a member of a cluster use the same rules.
 */
import { type Clock, wallTime } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import type { Client } from "./client.ts";
import type { Actor, Events } from "./events.ts";
import { type Identity, keyIdOf, LockTable, type Subject, subjectOf } from "./lock-table.ts";
import { type By, isTimeOut, type Lift, type Lock, type Records } from "./locks.ts";
import { type ClockLead, RecordClocks } from "./record-clocks.ts";
import { seenThroughout } from "./sightings.ts";

export type Clients = {
  all(): Client[];
  byName(name: string): Client | undefined;
  holdersOf(keyId: string): readonly Client[];
};

/** Enough for two servers that are in touch to learn how their clocks differ. */
const TIME_TO_MEET: number = 5 * SECOND;

export class LockOuts {
  readonly clocks: RecordClocks;
  readonly table: LockTable = new LockTable(() => this.clocks.lead);
  /** How long this server has been hearing the others without a break. A lone one misses nothing. */
  inTouchFor: () => number = () => Infinity;
  /** The clients with a time-out that this server disputes, and when each is next to be checked. */
  readonly #disputed = new Map<Client, number>();
  /** For each server, when a time-out first could not be dated, since its lead last changed. */
  readonly #undatedSince = new Map<string, number>();
  readonly #clients: Clients;
  readonly #clock: Clock;
  readonly #events: Events;

  constructor(clients: Clients, clock: Clock, events: Events) {
    this.#clients = clients;
    this.#clock = clock;
    this.#events = events;
    this.clocks = new RecordClocks(clock);
  }

  identityOf(client: Client): Identity {
    const { name, keyId } = client.config;
    const isFirst = (this.#clients.holdersOf(keyId)[0] ?? client) === client;
    return isFirst ? client.config : { name, keyId, shadowed: true };
  }

  /** Every lock on the client, the strongest first. */
  locksOn(client: Client): Lock[] {
    return this.table.isEmpty ? [] : this.table.locksOn(this.identityOf(client));
  }

  /**
   * Locks the key, whichever section it is served as. A client that is disabled already gets a new
   * lock too, so that an enabling on another server that crosses this one does not undo it.
   */
  disable(client: Client, actor: Actor): void {
    const { name, keyId } = client.config;
    const first = client.lockOut?.cause === "operator" ? client.lockOut : undefined;
    const { uid, user, server } = first ?? actor;
    const since = first?.since ?? wallTime(this.#clock);
    const subject = subjectOf({ name, keyId });
    this.table.lock(subject, { name, cause: "operator", since, uid, user, server });
    for (const holder of this.#withTwins(client)) this.review(holder, actor);
  }

  /** Lifts every lock on the client that this server knows of. */
  enable(client: Client, actor: Actor): void {
    const now = wallTime(this.#clock);
    const locks = this.table.filedOn(this.identityOf(client)).map(({ lock }) => lock);
    const isCopy = ({ id, cause }: Lock): boolean =>
      cause === "operator" && locks.some((lock) => lock.id === id);
    // Another section with the key may have a copy of an operator's lock under its own name.
    const holders = this.#withTwins(client);
    for (const holder of holders) {
      const chosen = holder === client ? () => true : isCopy;
      this.table.liftFrom(this.identityOf(holder), chosen, "operator", actor, now);
    }
    for (const holder of holders) this.review(holder, actor);
    for (const { name } of locks) if (name !== client.name) this.reviewName(name, actor);
    client.apply({ type: "vouched_for" });
  }

  /** An operator has dropped the override of a section that says `enabled = False`. */
  disableAsConfigured(client: Client, actor: Actor): void {
    const lock = { name: client.name, cause: "config", since: wallTime(this.#clock) } as const;
    this.table.lock(this.#subjectOf(client), { ...lock, uid: actor.uid, user: actor.user });
    this.review(client, actor);
  }

  timeOut(client: Client, cause: "timeout" | "downtime"): void {
    if (!client.enabled) return;
    const { name, settings: { timeout } } = client;
    const isolated = this.inTouchFor() < timeout || undefined;
    const missed = { at: client.expires!, timeout, isolated };
    // A client that this server alone has been refusing may have a reprieve on the others.
    const isClustered = this.inTouchFor() !== Infinity;
    const local = (client.standing.state === "unconfirmed" && isClustered) || undefined;
    const lock = { name, cause, since: wallTime(this.#clock), missed, local };
    client.obey(this.table.lock(this.#subjectOf(client), lock));
    this.review(client);
  }

  /** The client has just passed a check here, which lifts the time-outs that its sightings refute. */
  passed(client: Client): void {
    const identity = this.identityOf(client);
    const isWrong = (lock: Lock): boolean => this.#isRefuted(client, lock, "for_a_lift");
    if (!this.table.filedOn(identity).some(({ lock }) => isWrong(lock))) return;
    this.table.liftFrom(identity, isWrong, "seen", {}, wallTime(this.#clock));
    this.review(client);
  }

  hasProved(client: Client, hostKeyIds: readonly string[]): boolean {
    return this.table.get(this.#subjectOf(client)).proved.some((id) => hostKeyIds.includes(id));
  }

  /** The client has passed the SSH proof, so nothing less will do any more, on any server. */
  proved(client: Client, hostKeyIds: readonly string[]): void {
    this.table.merge(this.#subjectOf(client), { proved: hostKeyIds });
  }

  /** Takes in records from etcd. `liftedBy` is for records that do not say who lifted a lock. */
  receive(subject: Subject, records: Partial<Records>, liftedBy: By = {}): void {
    const before = this.table.get(subject);
    this.table.merge(subject, records, true);
    const after = this.table.get(subject);
    if (after === before) return;
    const endsLock = (id: string): boolean => before.locks.some((lock) => lock.id === id);
    const { uid, user, server } = after.lifts.find(({ ids }) => ids.some(endsLock)) ?? liftedBy;
    const actor = { kind: "cluster", uid, user, server } as const;
    for (const client of this.#clients.holdersOf(keyIdOf(subject))) {
      // What passed in place of a proof may have been an impostor.
      const fellBack = client.history.lastCheck?.finding === "no_proof";
      if (fellBack && after.proved !== before.proved) client.forgetSightings();
      this.review(client, actor);
    }
    for (const { name } of [...before.locks, ...after.locks]) this.reviewName(name, actor);
  }

  /** Takes a measurement of another server's clock. Returns whether the known lead has changed. */
  compareClocks(measured: ClockLead, run: string): boolean {
    const { leadChanged, stoppedUntil } = this.clocks.compare(measured, run);
    if (!leadChanged && stoppedUntil === undefined) return false;
    this.#undatedSince.delete(measured.server);
    for (const client of this.#clients.all()) {
      // A clock that stands still makes a long silence of a machine look short.
      if (stoppedUntil !== undefined) client.forgetSightings(stoppedUntil);
      if (!client.enabled) this.review(client);
    }
    return leadChanged;
  }

  /** The servers that this one must hear from before it can lift the time-outs that it disputes. */
  awaitedServers(client: Client): string[] {
    const locks = this.isDisputed(client) ? this.locksOn(client) : [];
    const servers = new Set(locks.map(({ server }) => server));
    if (locks.some(({ missed }) => missed?.isolated)) servers.add(this.#enabling(client)?.server);
    return [...servers].filter((server) => server !== undefined)
      .filter((server) => !this.clocks.hasCompared(server));
  }

  isDisputed(client: Client): boolean {
    return this.#disputed.has(client);
  }

  /** To be called every second, since a sighting refutes a time-out only for so long. */
  tick(): void {
    for (const client of this.#disputed.keys()) {
      if (this.#clients.byName(client.name) === client) this.review(client);
      else this.#disputed.delete(client);
    }
  }

  /**
   * Gives the client the standing that its locks say. A disputed time-out does not lock out a client
   * that is enabled. One that is locked out stays so until every lock on it has been lifted.
   */
  review(client: Client, actor?: Actor): void {
    const locks = this.locksOn(client);
    const holding = locks.filter((lock) =>
      !this.#isRefuted(client, lock) && !this.#awaitsDating(client, lock)
    );
    const lock = client.enabled ? holding[0] : locks[0];
    if (holding.length > 0 || locks.length === 0) {
      this.#disputed.delete(client);
      return client.obey(lock, actor);
    }
    const now = this.#clock.now();
    const isCheckDue = now >= (this.#disputed.get(client) ?? now);
    if (isCheckDue) this.#disputed.set(client, now + client.settings.interval);
    client.obey(lock, actor);
    if (isCheckDue) this.#events.emit({ type: "check_wanted", client });
  }

  reviewName(name: string, actor: Actor): void {
    const client = this.#clients.byName(name);
    if (client !== undefined) this.review(client, actor);
  }

  #subjectOf(client: Client): Subject {
    return subjectOf(this.identityOf(client));
  }

  /** The last time that an operator enabled the client. */
  #enabling(client: Client): Lift | undefined {
    return this.table.get(this.#subjectOf(client)).lifts.find(({ reason }) =>
      reason === "operator"
    );
  }

  /** The client, and then every other that has its key. */
  #withTwins(client: Client): Client[] {
    const holders = this.#clients.holdersOf(client.config.keyId);
    return [client, ...holders.filter((holder) => holder !== client)];
  }

  /**
   * A server's time-outs can arrive just before its clock is known, or known to have jumped. For a
   * machine that this server has been seeing, they wait those few seconds, as if they had arrived
   * that much later.
   */
  #awaitsDating({ enabled, sightings, settings }: Client, lock: Lock): boolean {
    const { server } = lock;
    if (!enabled || !isTimeOut(lock) || server === undefined) return false;
    if (!this.clocks.needsComparing(server, lock.missed?.at ?? lock.since)) return false;
    const now = this.#clock.now();
    if (!this.#undatedSince.has(server)) this.#undatedSince.set(server, now);
    const period = { from: now - 2 * TIME_TO_MEET, to: now };
    const timeout = Math.min(lock.missed?.timeout ?? Infinity, settings.timeout);
    return now < this.#undatedSince.get(server)! + TIME_TO_MEET &&
      seenThroughout(sightings, period, timeout, settings, now);
  }

  /**
   * Whether this server knows that a time-out was wrong. Where it cannot know, the answer is no.
   * A lift holds on every server, so it may not rest on a lead that was saved before a restart.
   */
  #isRefuted(client: Client, lock: Lock, purpose?: "for_a_lift"): boolean {
    if (!isTimeOut(lock)) return false;
    const dated = (time: number, server?: string): number | undefined =>
      purpose === "for_a_lift" && server !== undefined && !this.clocks.hasCompared(server)
        ? undefined
        : this.clocks.toMonotonic(time, server);
    const { settings, sightings } = client;
    const { at, timeout, isolated } = lock.missed ?? { at: lock.since, timeout: settings.timeout };
    const missedAt = dated(at, lock.server);
    if (missedAt === undefined || (lock.server === undefined && !isolated)) return false;
    const limit = Math.min(timeout, settings.timeout);
    const now = this.#clock.now();
    const seenUntil = (to: number): boolean =>
      seenThroughout(sightings, { from: missedAt, to }, limit, settings, now);
    if (!isolated) return seenUntil(now);

    // A server that was cut off may bring its time-outs much later. They are wrong if the machine
    // was seen at the time, and out of date if an operator has enabled the machine since.
    const enabling = this.#enabling(client);
    const enabledAt = enabling && dated(enabling.at, enabling.server);
    if (enabledAt !== undefined && missedAt < enabledAt + limit / 2) return true;
    return lock.server !== undefined && seenUntil(missedAt);
  }
}
