/**
 * The records that decide who is locked out, and how two copies of them are merged.
 *
 * A lock ends only when a lift names its id. Merging never removes a lift, so copies can be merged
 * in any order and any number of times. A copy that is old or incomplete can lack a record, but it
 * cannot end a lock. `since` is on the wall clock of the server that made the record, and `at` on its
 * record clock, which record-clocks.ts explains.
 */
import * as shape from "../base/shape.ts";

export const CAUSES = ["timeout", "downtime", "operator", "config", "imported"] as const;
export type Cause = typeof CAUSES[number];

/** Who did something, as far as that is known. */
export type By = {
  /** The caller on the bus. */
  readonly uid?: number;
  /** A person or a token of the console. */
  readonly user?: string;
  /** The server on which it was done, if that is another. */
  readonly server?: string;
};

/** What an operator is told of a lock. */
export type LockOut = By & { readonly cause: Cause; readonly since: number };

/** What a time-out rests on, so that a server that saw the machine can refute it. */
export type MissedDeadline = {
  readonly at: number;
  readonly timeout: number;
  /** Its server had not been hearing the others, so it speaks only of what that server saw. */
  readonly isolated?: boolean;
};

export type Lock = LockOut & {
  readonly id: string;
  /** The section that it was made for. */
  readonly name: string;
  readonly missed?: MissedDeadline;
  /** It holds only on the server that made it. An operator on any server can lift it. */
  readonly local?: boolean;
  /** The section has been enabled with another key, so the lock no longer follows the name. */
  readonly keyOnly?: boolean;
  /** The operator's reason, in their own words. */
  readonly note?: string;
};

/**
 * An operator enabled it; `enabled` was edited to true; a server refuted a time-out. No server gives
 * "proof" as yet. It is accepted so that a later release can add it while this one still runs.
 */
export const LIFT_REASONS = ["operator", "config", "seen", "proof"] as const;
export type LiftReason = typeof LIFT_REASONS[number];

export type Lift = By & {
  readonly reason: LiftReason;
  readonly ids: readonly string[];
  readonly at: number;
  /** Higher than that of every lift of this key that its server knew. */
  readonly serial: number;
  readonly note?: string;
};

/** All the records of one key, or of one name. */
export type Records = {
  /** Those that have not been lifted, the strongest first. */
  readonly locks: readonly Lock[];
  /** Tombstones: of each series, the highest id that has been lifted. */
  readonly lifted: readonly string[];
  /** The latest lift for each reason. Of earlier ones only the tombstones are kept. */
  readonly lifts: readonly Lift[];
  /** The SSH host keys with which the machine has passed the proof. */
  readonly proved: readonly string[];
};

const NONE: readonly never[] = [];
export const NO_RECORDS: Records = { locks: NONE, lifted: NONE, lifts: NONE, proved: NONE };

/** Nobody asked for this lock-out. */
export function isTimeOut({ cause }: Pick<LockOut, "cause">): boolean {
  return cause === "timeout" || cause === "downtime";
}

/**
 * An id is a counter of 8 hex digits, then a series of 16. One run of one server uses a series for
 * one kind of lock on one key, and each new lock there replaces the one before. So one tombstone
 * stands for a whole series, and a server that starts from a backup never repeats an id.
 */
export const ID: RegExp = /^[0-9a-f]{24}$/;
const COUNTER_DIGITS = 8;
/** Tells our series from nearly all of release 2.1.0, which are random in all their digits. */
const SERIES_MARK = "0003";

const seriesOf = (id: string): string => id.slice(COUNTER_DIGITS);

/** The first id of the series that the first 12 of `hexDigits` choose. */
export function firstId(hexDigits: string): string {
  return "1".padStart(COUNTER_DIGITS, "0") + SERIES_MARK + hexDigits.slice(0, 12);
}

export function idAfter(id: string): string {
  const counter = parseInt(id.slice(0, COUNTER_DIGITS), 16) + 1;
  return counter.toString(16).padStart(COUNTER_DIGITS, "0") + seriesOf(id);
}

export function isLegacyId(id: string): boolean {
  return !seriesOf(id).startsWith(SERIES_MARK);
}

/** What stands for an SSH host key in `proved`: the end of its public numbers. */
export function hostKeyId({ blob }: { readonly blob: Uint8Array }): string {
  return blob.subarray(-12).toHex().padStart(24, "0");
}

/** A decision outranks a time-out, so that a stolen machine is not listed among the timed-out. */
function strength(lock: Lock): number {
  return isTimeOut(lock) ? 0 : lock.cause === "operator" ? 3 : lock.cause === "config" ? 2 : 1;
}

export function outranks(a: Lock, b: Lock): boolean {
  return strength(a) > strength(b);
}

export function strongestFirst(a: Lock, b: Lock): number {
  return strength(b) - strength(a) || a.since - b.since || (a.id < b.id ? -1 : 1);
}

/** Of the items in each group, the one that is `newer` than the rest, or else the first. */
function newest<T>(
  ours: readonly T[],
  theirs: readonly T[],
  groupOf: (item: T) => string,
  newer: (a: T, b: T) => boolean,
): readonly T[] {
  if (theirs.length === 0) return ours;
  if (ours.length === 0 && theirs.length === 1) return theirs;
  const groups = new Map<string, T>();
  for (const item of ours.concat(theirs)) {
    const group = groupOf(item);
    const rival = groups.get(group);
    if (rival === undefined || newer(item, rival)) groups.set(group, item);
  }
  return Array.from(groups.values());
}

/** Of two copies of one lock, the one from release 2.1.0 may lack `missed`. */
const detailOf = ({ keyOnly, missed }: Lock): number => (keyOnly ? 2 : 0) + (missed ? 1 : 0);

const newerLock = (a: Lock, b: Lock): boolean =>
  a.id > b.id || (a.id === b.id && detailOf(a) > detailOf(b));

const newerLift = (a: Lift, b: Lift): boolean =>
  a.serial > b.serial || (a.serial === b.serial && a.at > b.at);

/** `ours`, if it has the same items as `merged`. */
function reused<T>(ours: readonly T[], merged: readonly T[]): readonly T[] {
  return ours.length === merged.length && ours.every((item, at) => item === merged[at])
    ? ours
    : merged;
}

function withoutLifted(locks: readonly Lock[], tombstones: readonly string[]): readonly Lock[] {
  if (locks.length === 0 || tombstones.length === 0) return locks;
  const liftedUpTo = new Map(tombstones.map((id) => [seriesOf(id), id]));
  return locks.filter(({ id }) => id > (liftedUpTo.get(seriesOf(id)) ?? ""));
}

/** Returns `ours` itself if `theirs` adds nothing to it. */
export function mergeRecords(ours: Records, theirs: Partial<Records>): Records {
  const { locks = NONE, lifted = NONE, lifts = NONE, proved = NONE } = theirs;
  const ended = lifts.length === 0 ? lifted : lifted.concat(lifts.flatMap(({ ids }) => ids));
  const tombstones = newest(ours.lifted, ended, seriesOf, (a, b) => a > b);
  const latest = newest(ours.locks, locks, ({ id }) => seriesOf(id), newerLock);
  const merged: Records = {
    locks: reused(ours.locks, withoutLifted(latest, tombstones).toSorted(strongestFirst)),
    lifted: reused(ours.lifted, tombstones),
    lifts: reused(ours.lifts, newest(ours.lifts, lifts, ({ reason }) => reason, newerLift)),
    proved: reused(ours.proved, newest(ours.proved, proved, (id) => id, () => false)),
  };
  const same = merged.locks === ours.locks && merged.lifted === ours.lifted &&
    merged.lifts === ours.lifts && merged.proved === ours.proved;
  return same ? ours : merged;
}

const unlessEmpty = <T>(items: readonly T[]): readonly T[] | undefined =>
  items.length > 0 ? items : undefined;

/** The records as they are saved and sent, without their empty lists. */
export function recordsJson({ locks, lifted, lifts, proved }: Records): Partial<Records> {
  return {
    locks: unlessEmpty(locks),
    lifted: unlessEmpty(lifted),
    lifts: unlessEmpty(lifts),
    proved: unlessEmpty(proved),
  };
}

const LAST_INSTANT: number = Date.UTC(9999, 0);

/** `time` as a record may have it. */
export function instantOf(time: number): number {
  return Math.min(Math.max(Math.floor(time), 0), LAST_INSTANT);
}

const { duration, flag, list, numberIn, openObject, oneOf, optional, text } = shape;
export const instant: shape.Shape<number> = numberIn(0, LAST_INSTANT);
export const id: shape.Shape<string> = shape.matching(ID);

export const BY_FIELDS: shape.Fields<By> = {
  uid: optional(numberIn(0, 2 ** 32 - 1)),
  user: optional(text),
  server: optional(text),
};

export const lockShape: shape.Shape<Lock> = openObject<Lock>({
  id,
  name: text,
  cause: oneOf(CAUSES),
  since: instant,
  ...BY_FIELDS,
  missed: optional(
    openObject<MissedDeadline>({ at: instant, timeout: duration, isolated: optional(flag) }),
  ),
  local: optional(flag),
  keyOnly: optional(flag),
  note: optional(text),
});

export const RECORDS_FIELDS: shape.Fields<Partial<Records>> = {
  locks: optional(list(lockShape)),
  lifted: optional(list(id)),
  lifts: optional(list(openObject<Lift>({
    reason: oneOf(LIFT_REASONS),
    ids: list(id),
    at: instant,
    serial: numberIn(1, Number.MAX_SAFE_INTEGER),
    ...BY_FIELDS,
    note: optional(text),
  }))),
  proved: optional(list(id)),
};
