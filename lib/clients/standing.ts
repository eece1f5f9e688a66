/**
 * The rules of a client's standing. A restart, a reload and a running server all decide by these.
 *
 * They serve two promises: a lock-out holds until someone lifts it, and a machine whose checks
 * would pass is never locked out. Times are milliseconds on any one clock.
 */
import { SECOND } from "../base/time.ts";
import { type Cause, type History, type LockOut, NOT_CHECKED, type Reprieve } from "./record.ts";

/** The time set aside for a check that is not known to need more. */
export const CHECK_GRACE: number = 10 * SECOND;

export type Health = "passing" | "failing" | "unknown";

/** What its last check says. One from before it was last enabled says nothing against it. */
export function healthOf({ lastCheckerStatus, lastCheckedOk, excused }: History): Health {
  if (lastCheckerStatus === 0) return lastCheckedOk === undefined ? "unknown" : "passing";
  return lastCheckerStatus === NOT_CHECKED || excused ? "unknown" : "failing";
}

/** Its time has been set afresh, so what was said about the old expiry is over. */
export const RENEWED: Partial<History> = { warned: undefined, reprieved: undefined };

/** What being let back in at `now` changes in its history. */
export function readmitted(history: History, now: number): Partial<History> {
  const failed = history.excused || healthOf(history) === "failing";
  return { ...RENEWED, lastEnabled: now, excused: failed || undefined };
}

/** Nobody asked for this lock-out. */
export function isTimeOut({ cause }: Pick<LockOut, "cause">): boolean {
  return cause === "timeout" || cause === "downtime";
}

/**
 * Whether a lock-out for `cause` takes the place of the one that it `has`. A decision outranks a
 * time-out, so that letting timed-out machines back in does not let a stolen one in too.
 */
export function outranks(cause: Cause, has: LockOut | undefined): boolean {
  if (has === undefined) return true;
  return cause === "operator" ? has.cause !== cause : cause === "config" && isTimeOut(has);
}

/** Changing `timeout` moves the expiry by the difference. */
export function shifted(expiry: number, oldTimeout: number, newTimeout: number): number {
  return expiry + newTimeout - oldTimeout;
}

/** How long a check of this client must be allowed to take. */
export function timeForCheck({ checkTook = 0 }: History, timeout: number): number {
  return Math.min(Math.max(CHECK_GRACE, 2 * checkTook), timeout);
}

export type Gap = {
  /** What it had left when it was last watched, and what the wall clock leaves it now. */
  readonly leftThen: number;
  readonly leftNow: number;
  /** Its timeout has been edited, so these are not what it was given. */
  readonly edited?: boolean;
  /** It had no section, so that even a first check could not have run. */
  readonly absent?: boolean;
};

/**
 * The time that an enabled client has after a gap in which nobody checked it. None means that it
 * is locked out.
 *
 * One that was passing cannot be blamed for the gap, and may be waiting at its prompt after a
 * power cut. So where too little is left for a check, it is reprieved with a whole timeout. That
 * is given once, until it is seen again: further gaps stop its clock, and do not wind it up.
 */
export function afterGap(
  { leftThen, leftNow, edited, absent }: Gap,
  history: History,
  timeout: number,
): { readonly left: number; readonly reprieved?: Reprieve } {
  const reprieved = edited ? undefined : history.reprieved;
  const health = healthOf(history);
  // A clock that has been set back gives nobody more than was left.
  const left = Math.min(leftThen, leftNow);
  if (health === "failing" || (health === "unknown" && !absent)) return { left, reprieved };
  const needs = timeForCheck(history, timeout);
  // It was still enabled past its time, so the server had been late with its check.
  if (reprieved === "timeout" && leftThen <= 0) return { left: needs, reprieved: "check" };
  if (reprieved) return { left: leftThen, reprieved };
  const enough = left > Math.min(timeout / 2, needs);
  return enough ? { left } : { left: timeout, reprieved: "timeout" };
}

/** A client's next check, or its running one. */
export type Turn = {
  /** When it ought to start. */
  readonly due: number;
  /** The one before it hung, or was suspect, and had to give its slot to another. */
  readonly gaveWay: boolean;
};

/** A check that will probably fail. It waits for the others, and nobody waits for it. */
export function isSuspect(history: History, { gaveWay }: Pick<Turn, "gaveWay">): boolean {
  return gaveWay || healthOf(history) === "failing";
}

export type Progress = {
  /** When the check started, or now if it has not. */
  readonly started: number;
  /** How long the server has stood still since, and when it last went on. */
  readonly paused: number;
  readonly resumed: number;
};

/**
 * When a client is locked out that is owed a check. It is not to blame when the server, paused or
 * short of slots, is late: the check gets the time that it would have had, up to `needs`.
 */
export function lastMoment(
  deadline: number,
  { due }: Turn,
  { started, paused, resumed }: Progress,
  needs: number,
): number {
  if (due >= deadline) return deadline;
  const lost = started - due + paused;
  return Math.max(deadline, Math.min(deadline + lost, Math.max(started, resumed) + needs));
}

/** With `left` to go, how long a check can be put off and still end in time, twice over. */
export function slack(left: number, { checkTook = 0 }: History): number {
  return Math.max(Math.min(left / 2, left - 2 * checkTook), 0);
}

/** Whether a check that starts in `wait` comes too late for a client with `left` to go. */
export function comesLate(wait: number, left: number, history: History, timeout: number): boolean {
  return wait > Math.max(left - timeForCheck(history, timeout), slack(left, history));
}
