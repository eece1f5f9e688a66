/**
 * Shares locks with servers of release 2.1.0, which keep theirs under `keys/`. What is there is
 * always read. Lifted locks are always taken out. Our locks are added while such a server is listed,
 * and whenever a key is written anyway.
 */
import { SECOND } from "../base/time.ts";
import {
  fromLegacy,
  type LegacyLock,
  type LegacyRecords,
  legacyRecords,
} from "../clients/legacy-locks.ts";
import { type Lock, mergeRecords } from "../clients/locks.ts";
import type { Registry } from "../clients/registry.ts";
import { seenThroughout } from "../clients/sightings.ts";
import { asKnownHere, asKnownToOthers, decoded, hasPlainAuthors, KEY_ID } from "./formats.ts";
import type { Entry, Write } from "./gateway.ts";
import { Revisions } from "./replica.ts";

/** That release refuses a value with more. */
const MAX_LOCKS = 16;
const MAX_LIFTED = 64;

const WAIT_FOR_SIGHTING: number = 10 * SECOND;

const NOTHING: LegacyRecords = { locks: [], lifted: [] };

function legacyLock({ id, cause, since, local, server, uid, user }: Lock): LegacyLock {
  return { id, cause, since, local, server, uid, user };
}

export class LegacyReplica {
  readonly #stored = new Map<string, LegacyRecords>();
  readonly #revisions = new Revisions();
  /** The keys on which etcd may lack something. */
  readonly #changed = new Set<string>();
  readonly #awaitingSighting = new Map<string, number>();
  #hasReaders = false;

  constructor(readonly self: string, readonly registry: Registry) {
    registry.lockOuts.table.listen((key) => this.#compare(key));
  }

  get unshared(): number {
    return this.#changed.size;
  }

  beginListing(): void {
    this.#hasReaders = false;
    this.#changed.clear();
    this.#stored.clear();
    this.#revisions.clear();
  }

  /** Says whether any server needs it. */
  setReaders(hasReaders: boolean): void {
    if (hasReaders === this.#hasReaders) return;
    this.#hasReaders = hasReaders;
    this.#changed.clear();
    for (const [key] of this.registry.lockOuts.table.entries()) this.#compare(key);
  }

  /** Returns whether the entry's value, if it has one, was understood. */
  take(key: string, entry: Entry): boolean {
    const given = decoded(legacyRecords, entry.value);
    const authors = given && [...given.locks, ...given.enabling ? [given.enabling] : []];
    const theirs = authors && hasPlainAuthors(authors) ? given : undefined;
    if (this.#revisions.see(key, entry)) this.#stored.set(key, theirs ?? NOTHING);
    if (theirs) {
      const records = fromLegacy(theirs, this.registry.byKey(key)?.name ?? key);
      this.registry.lockOuts.receive(key, asKnownHere(records, this.self), theirs.enabling);
      this.#takeBack(key, this.registry.clock.now() + WAIT_FOR_SIGHTING);
    }
    this.#compare(key);
    return theirs !== undefined || entry.value === undefined;
  }

  /** To be called every second. */
  tick(): void {
    for (const [key, until] of [...this.#awaitingSighting]) this.#takeBack(key, until);
  }

  *writes(): Generator<Write> {
    for (const key of this.#changed) {
      const value = JSON.stringify(this.#update(key));
      yield { key, revision: this.#revisions.expected(key), value };
    }
  }

  /**
   * In that release, a sighting takes back the time-out of a server that was cut off. That is
   * believed if the machine is in sight here too. If it is not yet, this is tried again until
   * `until`, since the heartbeat with the sighting may come later.
   */
  #takeBack(key: string, until: number): void {
    const { lockOuts, clock } = this.registry;
    const { lifted, enabling } = this.#stored.get(key) ?? NOTHING;
    const ids = lockOuts.table.get(key).locks
      .filter(({ id, missed }) => missed?.isolated && lifted.includes(id)).map(({ id }) => id);
    this.#awaitingSighting.delete(key);
    if (ids.length === 0) return;
    if (this.#isInSight(key)) lockOuts.receive(key, { lifted: ids }, enabling);
    else if (clock.now() < until) this.#awaitingSighting.set(key, until);
  }

  #isInSight(key: string): boolean {
    const { sightings, settings } = this.registry.byKey(key) ?? {};
    const now = this.registry.clock.now();
    return settings !== undefined &&
      seenThroughout(sightings, { from: now, to: now }, settings.timeout, settings, now);
  }

  #compare(key: string): void {
    if (!this.#hasReaders && !this.#stored.has(key)) this.#changed.delete(key);
    else if (KEY_ID.test(key) && this.#update(key)) this.#changed.add(key);
    else this.#changed.delete(key);
  }

  /** etcd's value with our locks and lifts in it. Undefined if it has them all. */
  #update(key: string): LegacyRecords | undefined {
    const ours = this.registry.lockOuts.table.get(key);
    const theirs = this.#stored.get(key) ?? NOTHING;
    const hasEnded = (lock: LegacyLock): boolean =>
      !mergeRecords(ours, { locks: [{ ...lock, name: "" }] }).locks.some(({ id }) =>
        id === lock.id
      );
    const ended = theirs.locks.filter(hasEnded).map(({ id }) => id);
    const kept = theirs.locks.filter(({ id }) => !ended.includes(id));
    const known = [...theirs.locks.map(({ id }) => id), ...theirs.lifted];
    const { locks = [], lifts = [] } = asKnownToOthers(ours, this.self);
    // A key that is written must not look free while a lock of ours holds it.
    const isWritten = this.#hasReaders || ended.length > 0;
    const added = locks.filter(({ id }) => isWritten && !known.includes(id))
      .slice(0, Math.max(MAX_LOCKS - kept.length, 0));
    if (ended.length + added.length === 0) return undefined;
    const lift = lifts.find(({ ids }) => ids.some((id) => ended.includes(id)));
    return {
      locks: [...kept, ...added.map(legacyLock)],
      lifted: [...ended, ...theirs.lifted].slice(0, MAX_LIFTED),
      enabling: lift
        ? { id: ended[0]!, server: lift.server, uid: lift.uid, user: lift.user }
        : theirs.enabling,
    };
  }
}
