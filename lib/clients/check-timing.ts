/** How much time a check needs, and how a check that comes late is made up for. */
import { SECOND } from "../base/time.ts";
import type { History } from "./history.ts";

/** The time set aside for a check that is not known to need more. */
export const CHECK_GRACE: number = 10 * SECOND;

/** How soon a check that could not be started is tried again, at the latest. */
export const RETRY_AFTER_FAILED_START: number = 5 * SECOND;

/** How long a check of this client must be allowed to take. */
export function timeForCheck({ checkTook = 0 }: History, timeout: number): number {
  return Math.min(Math.max(CHECK_GRACE, 2 * checkTook), timeout);
}

/** A client's next check, or its running one. */
export type PlannedCheck = {
  /** When it ought to start. */
  readonly due: number;
  /** The one before it hung, or was suspect, and had to give its slot to another. */
  readonly gaveWay: boolean;
};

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
  { due }: PlannedCheck,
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
