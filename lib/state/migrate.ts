/**
 * Turns the state of formats 1 and 2, or of the Python server, into ours. Those kept a lock-out in
 * the client itself, and format 2 also among its `keys` and in what it shared with its cluster.
 */
import { createHash } from "node:crypto";
import { fromLegacy, type LegacyRecords } from "../clients/legacy-locks.ts";
import { type Identity, type Subject, subjectOf } from "../clients/lock-table.ts";
import {
  firstId,
  instantOf,
  isLegacyId,
  isTimeOut,
  type Lock,
  type LockOut,
} from "../clients/locks.ts";
import { type History, NOT_CHECKED } from "../clients/history.ts";
import type { Basis } from "../clients/standing.ts";
import type { Overrides } from "./fields.ts";
import {
  identitiesOf,
  type SavedClient,
  type SavedRecord,
  type SavedRecords,
  type SavedStanding,
  type SavedState,
} from "./saved.ts";

export type OldHistory = History & {
  /** `expiring` had been reported. */
  readonly warned?: boolean;
  /** Its last check failed, but it had been enabled since. */
  readonly excused?: boolean;
  readonly reprieved?: "timeout" | "check";
};

/** It has exactly one of `expires` and `lockOut`. */
export type OldLife = Overrides & {
  readonly expires?: number;
  readonly lockOut?: LockOut;
  readonly history: OldHistory;
};

export type OldClient = Pick<SavedClient, "name" | "configured" | "absentSince"> & {
  readonly life: OldLife | "removed";
};

/** A locked key that no running client had. */
export type OldKey = { readonly keyId: string; readonly name: string; readonly lockOut: LockOut };

/** What the server knew of a key in its cluster. */
export type OldShared = {
  readonly records: LegacyRecords;
  /** The client whose lock-out these records account for. */
  readonly obeyedBy?: string;
  /** They account for its removal. */
  readonly removed: boolean;
  readonly unshared: boolean;
  /** They came after the snapshot, so the change to the client that goes with them may be lost. */
  readonly inJournal: boolean;
};

export function checkFailed({ lastCheckerStatus, excused }: OldHistory): boolean {
  return lastCheckerStatus !== 0 && lastCheckerStatus !== NOT_CHECKED && !excused;
}

/** What came last of the things that set a deadline. */
function basisOf(history: OldHistory): Basis {
  const { reprieved, created, lastEnabled = 0, lastCheckedOk = 0, lastUnlock } = history;
  if (reprieved) return reprieved === "timeout" ? "reprieve" : "last_check";
  // In those formats, the server's downtime counted against every client whose check had failed.
  if (checkFailed(history)) return "check";
  if (lastUnlock && lastUnlock.at > Math.max(lastCheckedOk, lastEnabled)) return "unlock";
  if (lastCheckedOk > 0 && lastCheckedOk >= lastEnabled) return "check";
  return lastEnabled > created + 1000 ? "enabling" : "first";
}

function standingOf({ expires, history }: OldLife): SavedStanding {
  if (expires === undefined) return { state: "locked" };
  const [calm, warned] = checkFailed(history)
    ? ["failing", "expiring"] as const
    : ["good", "hanging"] as const;
  return { state: history.warned ? warned : calm, basis: basisOf(history), deadline: expires };
}

function recordOf(life: OldLife): SavedRecord {
  const { expires: _, lockOut: __, history: old, ...overrides } = life;
  const { warned: _warned, excused: _excused, reprieved: _reprieved, ...history } = old;
  const last = history.lastCheckedOk && Math.round(history.lastCheckedOk);
  const sightings = last ? { since: last, last } : undefined;
  return { ...overrides, standing: standingOf(life), sightings, history };
}

/** The id is the same each time, so that a lock that has been lifted does not return with a backup. */
function lockOf(subject: Subject, name: string, lockOut: LockOut): Lock {
  const hash = createHash("sha256").update(`${subject} ${lockOut.cause} ${lockOut.since}`);
  return { id: firstId(hash.digest("hex")), name, ...lockOut, since: instantOf(lockOut.since) };
}

/** A client's own lock-out, unless the records that were `shared` have it. */
function ownLock(identity: Identity, old: OldClient, shared?: OldShared): Lock | undefined {
  if (old.life === "removed" || old.life.lockOut === undefined) return undefined;
  const { lockOut, history, settings } = old.life;
  const known = shared?.records.locks ?? [];
  if (known.some((lock) => isSame(lock, lockOut))) return undefined;
  const lock = lockOf(subjectOf(identity), old.name, lockOut);
  if (isTimeOut(lockOut)) {
    if (shared?.obeyedBy === old.name && known.some(({ local }) => !local)) return undefined;
    // Nothing says that the server was hearing any other.
    const timeout = settings.timeout ?? old.configured.settings.timeout;
    return { ...lock, missed: { at: lock.since, timeout, isolated: true } };
  }
  const bornDisabled = lockOut.cause === "config" && history.lastEnabled === undefined;
  const local = lockOut.server === undefined && (bornDisabled || lockOut.cause === "imported");
  return local ? { ...lock, local } : lock;
}

function isSame(a: LockOut, b: LockOut | undefined): boolean {
  return a.cause === b?.cause && a.since === instantOf(b.since);
}

/** `old` is the client that has the key, and `key` is for a key that none has. */
function sharedRecords(
  keyId: string,
  shared: OldShared,
  old?: OldClient,
  key?: OldKey,
): SavedRecords {
  const life = old?.life === "removed" ? undefined : old?.life;
  const copies = [life?.lockOut, key?.lockOut];
  const { locks, lifted } = fromLegacy(
    shared.records,
    old?.name ?? key?.name ?? shared.obeyedBy ?? keyId,
  );
  // The client had obeyed them, so it was enabled in a later run without etcd.
  const wasEnabled = life && !life.lockOut && shared.obeyedBy === old!.name && !shared.inJournal;
  return {
    subject: keyId,
    // Only the copies outside the ledger tell which lock is this server's own.
    locks: locks.map((lock) => {
      const copy = copies.find((copy) => isSame(lock, copy));
      return copy ? { ...lock, server: copy.server } : lock;
    }),
    lifted: wasEnabled ? [...lifted, ...locks.map(({ id }) => id).filter(isLegacyId)] : lifted,
    unshared: shared.unshared || wasEnabled || undefined,
  };
}

export function migrate(
  olds: readonly OldClient[],
  savedAt: number,
  keys: readonly OldKey[] = [],
  shared: ReadonlyMap<string, OldShared> = new Map(),
): Pick<SavedState, "clients" | "records" | "clocks"> {
  const clients = olds.map(({ life, ...client }): SavedClient => {
    if (life !== "removed") return { ...client, record: recordOf(life) };
    const { name, configured: { keyId } } = client;
    if (shared.get(keyId)?.removed) return client;
    const lock = lockOf(keyId, name, { cause: "operator", since: savedAt });
    return { ...client, removal: { ...lock, keyOnly: true } };
  });

  const records: SavedRecords[] = [];
  const add = (subject: Subject, lock: Lock): void =>
    void records.push({ subject, locks: [lock], unshared: true });
  const owners = new Map<string, OldClient>();
  const causeOf = (old?: OldClient): unknown => old?.life !== "removed" && old?.life.lockOut?.cause;
  for (const [at, identity] of identitiesOf(clients).entries()) {
    const old = olds[at]!;
    const owner = owners.get(identity.keyId);
    if (owner === undefined && old.life !== "removed") owners.set(identity.keyId, old);
    // An operator's lock on a key was kept in each of its sections.
    const isCopy = causeOf(old) === "operator" && causeOf(owner) === "operator";
    if (identity.shadowed && identity.keyId !== "" && isCopy) continue;
    const lock = ownLock(identity, old, shared.get(subjectOf(identity)));
    if (lock) add(subjectOf(identity), lock);
  }
  for (const { keyId, name, lockOut } of keys) {
    if (shared.get(keyId)?.records.locks.some((lock) => isSame(lock, lockOut))) continue;
    add(keyId, { ...lockOf(keyId, name, lockOut), keyOnly: true });
  }
  const keysById = new Map(keys.map((key) => [key.keyId, key]));
  for (const [keyId, known] of shared) {
    records.push(sharedRecords(keyId, known, owners.get(keyId), keysById.get(keyId)));
  }
  return { clients, records, clocks: [] };
}
