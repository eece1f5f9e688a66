/**
 * Makes and lifts locks while the server runs, and gives each client the standing that the table
 * says. A lone server and a member of a cluster use the same rules.
 */
import { type Clock, wallTime } from "../base/clock.ts";
import type { Client } from "./client.ts";
import type { Actor, Events } from "./events.ts";
import { type Identity, keyIdOf, LockTable, type Subject, subjectOf } from "./lock-table.ts";
import { type By, instantOf, isTimeOut, type Lock, type Records } from "./locks.ts";
import { seenThroughout } from "./sightings.ts";

export type Clients = {
  all(): Client[];
  byName(name: string): Client | undefined;
  holdersOf(keyId: string): readonly Client[];
};

/** What the rules need to know of the other servers. A lone server has none, and misses nothing. */
export type Peers = {
  /** How long this server has been hearing them without a break. */
  inTouchFor: () => number;
  /** By name: at most how far each one's wall clock is ahead of ours. */
  readonly clockLeads: Map<string, number>;
};

export class LockOuts {
  readonly table: LockTable = new LockTable();
  readonly peers: Peers = { inTouchFor: () => Infinity, clockLeads: new Map() };
  /** The clients with a time-out that this server's sightings refute. */
  readonly #disputed = new Set<Client>();
  readonly #clients: Clients;
  readonly #clock: Clock;
  readonly #events: Events;

  constructor(clients: Clients, clock: Clock, events: Events) {
    this.#clients = clients;
    this.#clock = clock;
    this.#events = events;
  }

  identityOf(client: Client): Identity {
    const { name, keyId } = client.config;
    return { name, keyId, shadowed: (this.#clients.holdersOf(keyId)[0] ?? client) !== client };
  }

  /** Every lock on the client, the strongest first. */
  locksOn(client: Client): Lock[] {
    return this.table.locksOn(this.identityOf(client));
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
    for (const holder of this.#withTwins(client)) {
      const chosen = holder === client ? () => true : isCopy;
      this.table.liftFrom(this.identityOf(holder), chosen, "operator", actor, now);
    }
    for (const holder of this.#withTwins(client)) this.review(holder, actor);
    for (const { name } of locks) this.reviewName(name, actor);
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
    const isolated = this.peers.inTouchFor() < timeout || undefined;
    const missed = { at: instantOf(client.expires!), timeout, isolated };
    const since = wallTime(this.#clock);
    client.obey(this.table.lock(this.#subjectOf(client), { name, cause, since, missed }));
    this.review(client);
  }

  /** The client has just passed a check here, which lifts the time-outs that its sightings refute. */
  passed(client: Client): void {
    if (!this.#disputed.has(client)) return;
    const refuted = (lock: Lock): boolean => this.#isRefuted(client, lock);
    this.table.liftFrom(this.identityOf(client), refuted, "seen", {}, wallTime(this.#clock));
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

  /** How far a server's wall clock is ahead, which dates the time-outs that it has made. */
  learnClock(server: string, lead: number): void {
    this.peers.clockLeads.set(server, lead);
    for (const client of this.#clients.all()) if (!client.enabled) this.review(client);
  }

  isDisputed(client: Client): boolean {
    return this.#disputed.has(client);
  }

  /** To be called every second, since a sighting refutes a time-out only for so long. */
  tick(): void {
    for (const client of this.#disputed) {
      if (this.#clients.byName(client.name) === client) this.review(client);
      else this.#disputed.delete(client);
    }
  }

  /**
   * Gives the client the standing that its locks say. A refuted time-out does not lock out a client
   * that is enabled. One that is locked out stays so until every lock on it has been lifted.
   */
  review(client: Client, actor?: Actor): void {
    const locks = this.locksOn(client);
    const refuted = locks.filter((lock) => this.#isRefuted(client, lock));
    const isNewDispute = refuted.length > 0 && !this.#disputed.has(client);
    if (refuted.length > 0) this.#disputed.add(client);
    else this.#disputed.delete(client);
    client.obey(client.enabled ? locks.find((lock) => !refuted.includes(lock)) : locks[0], actor);
    if (isNewDispute) this.#events.emit({ type: "disputed", client });
  }

  reviewName(name: string, actor: Actor): void {
    const client = this.#clients.byName(name);
    if (client !== undefined) this.review(client, actor);
  }

  #subjectOf(client: Client): Subject {
    return subjectOf(this.identityOf(client));
  }

  /** The client, and then every other that has its key. */
  #withTwins(client: Client): Client[] {
    const holders = this.#clients.holdersOf(client.config.keyId);
    return [client, ...holders.filter((holder) => holder !== client)];
  }

  /** Whether this server knows that a time-out was wrong. Where it cannot know, the answer is no. */
  #isRefuted(client: Client, lock: Lock): boolean {
    if (!isTimeOut(lock)) return false;
    const { settings, sightings } = client;
    const { at, timeout, isolated } = lock.missed ?? { at: lock.since, timeout: settings.timeout };
    const missedAt = this.#onOurClock(at, lock.server);
    if (missedAt === undefined || (lock.server === undefined && !isolated)) return false;
    const limit = Math.min(timeout, settings.timeout);
    const now = this.#clock.now();
    const seenUntil = (to: number): boolean =>
      seenThroughout(sightings, { from: missedAt, to }, limit, settings, now);
    if (!isolated) return seenUntil(now);

    // A server that was cut off may bring its time-outs much later. They are wrong if the machine
    // was seen at the time, and out of date if an operator has enabled the machine since.
    const { lifts } = this.table.get(this.#subjectOf(client));
    const enabling = lifts.find(({ reason }) => reason === "operator");
    const enabledAt = enabling && this.#onOurClock(enabling.at, enabling.server);
    if (enabledAt !== undefined && missedAt < enabledAt + limit / 2) return true;
    return lock.server !== undefined && seenUntil(missedAt);
  }

  /** A past time of a server's wall clock on our monotonic clock, if that can be known. */
  #onOurClock(time: number, server: string | undefined): number | undefined {
    const lead = server === undefined ? 0 : this.peers.clockLeads.get(server);
    if (lead === undefined) return undefined;
    const ours = time - lead - this.#clock.offset();
    return ours <= this.#clock.now() + 1 ? Math.min(ours, this.#clock.now()) : undefined;
  }
}
