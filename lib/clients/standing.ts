/**
 * A client's standing, and the one function that changes it. A start, a reload and a running server
 * all use it. docs/lock-outs.md has the same rules in words. Times are on any one clock.
 */
import type { Lock } from "./locks.ts";
import type { Checks } from "./history.ts";
import type { Sighting } from "./sightings.ts";

/** What the client's deadline rests on. */
export const BASES = [
  /** Its section is new. */
  "first",
  "enabling",
  /** It passed a check. */
  "check",
  /** It passed another server's check, and that server has not seen it fail since. */
  "elsewhere",
  "unlock",
  /** An outage of the server has been made up for, and it has not been seen since. */
  "reprieve",
  /** Its reprieve is used up, but the server still owed it a check. */
  "last_check",
] as const;
export type Basis = typeof BASES[number];

/** How this server's checks go. With the last two, `expiring` has been reported. */
export const HEALTHS = ["good", "failing", "hanging", "expiring"] as const;
export type Health = typeof HEALTHS[number];

export type Enabled = { readonly state: Health; readonly basis: Basis; readonly deadline: number };

/** It would have a reprieve, but the server cannot record one. It is not served until it is seen. */
export type Unconfirmed = { readonly state: "unconfirmed"; readonly deadline: number };

/** `checks` are those that led to the lock-out, if it has been checked since. */
export type Locked = { readonly state: "locked"; readonly lock: Lock; readonly checks?: Checks };

export type Standing = Enabled | Unconfirmed | Locked;

export type Change =
  | { readonly type: "passed" | "unlocked" }
  /**
   * A check failed, or could not be run. It is `excused` if the server may be the cause. The
   * machine is `lost` if the check before it passed.
   */
  | { readonly type: "failed"; readonly excused: boolean; readonly lost: boolean }
  | { readonly type: "seen_elsewhere"; readonly sighting: Sighting }
  | { readonly type: "lost_elsewhere" }
  | { readonly type: "warned" }
  /** An operator has enabled it, whether or not it was locked out. */
  | { readonly type: "vouched_for" }
  | { readonly type: "timeout_changed"; readonly by: number }
  /** The server could not check it from `from` until now. */
  | { readonly type: "outage"; readonly from: number }
  /** The server has refused everyone from `from` until now. */
  | { readonly type: "refusal"; readonly from: number }
  /** The time that a start gave it beyond `deadline` cannot be recorded. */
  | { readonly type: "unrecorded"; readonly deadline: number }
  /** The strongest lock that holds it now, if any. */
  | { readonly type: "locks"; readonly lock: Lock | undefined };

export type Terms = {
  readonly now: number;
  readonly timeout: number;
  readonly extendedTimeout: number;
  /** The time to allow for one check. */
  readonly checkTime: number;
};

export function isFailing({ state }: Pick<Standing, "state">): boolean {
  return state === "failing" || state === "expiring";
}

export function isWarned({ state }: Pick<Standing, "state">): boolean {
  return state === "hanging" || state === "expiring";
}

/**
 * Its checks fail, and it has no reason to be waiting at its prompt. Only against such a machine
 * does an outage of the server count.
 */
export function isMissing(standing: Enabled): boolean {
  return isFailing(standing) && (standing.basis === "check" || standing.basis === "first");
}

/** With a new deadline, what was reported about the old one is over. */
function renewed(standing: Enabled | Unconfirmed, basis: Basis, deadline: number): Enabled {
  return { state: isFailing(standing) ? "failing" : "good", basis, deadline };
}

function afterFailure(standing: Enabled, excused: boolean, lost: boolean): Enabled {
  const state = isWarned(standing) ? "expiring" : "failing";
  let { basis } = standing;
  if (lost && basis === "elsewhere") basis = "check";
  if (excused && !isMissing(standing) && isMissing({ ...standing, state, basis })) {
    basis = "reprieve";
  }
  return { ...standing, state, basis };
}

/**
 * A machine that was up may be waiting at its prompt after a power cut, so it gets a whole timeout
 * if less than half is left. That is given once, until it is seen again. Further outages stop its
 * clock and add nothing, so that restarts cannot keep it alive.
 */
function afterOutage(standing: Enabled, from: number, terms: Terms): Enabled {
  const { now, timeout, checkTime } = terms;
  const leftThen = standing.deadline - from;
  // A wall clock that was set back while the server was down gives nobody more than was left.
  const left = Math.min(leftThen, standing.deadline - now);
  const kept = from <= now ? standing : { ...standing, deadline: now + left };
  if (isMissing(standing)) return kept;
  const hasEnough = left > timeout / 2;
  if (standing.basis === "check" || standing.basis === "elsewhere") {
    if (!hasEnough) return renewed(standing, "reprieve", now + timeout);
    return now - from < timeout / 10 ? kept : { ...kept, basis: "reprieve" };
  }
  if (hasEnough) return kept;
  // It was still enabled past its deadline, so the server had been late with its check.
  const isOwedCheck = leftThen <= 0 && !isFailing(standing) && standing.basis !== "last_check";
  if (isOwedCheck) return { ...standing, basis: "last_check", deadline: now + checkTime };
  if (leftThen <= 0) return kept;
  const keepsBasis = standing.basis === "unlock" || standing.basis === "last_check";
  return { ...standing, basis: keepsBasis ? standing.basis : "reprieve", deadline: now + leftThen };
}

export function next(standing: Standing, change: Change, terms: Terms): Standing {
  const { now, timeout, extendedTimeout, checkTime } = terms;
  const enabledNow = { state: "good", basis: "enabling", deadline: now + timeout } as const;
  if (change.type === "locks") {
    const { lock } = change;
    if (standing.state !== "locked") return lock ? { state: "locked", lock } : standing;
    if (lock === undefined) return enabledNow;
    return lock === standing.lock ? standing : { ...standing, lock };
  }
  if (standing.state === "locked") return standing;

  switch (change.type) {
    case "passed":
      return { state: "good", basis: "check", deadline: now + timeout };
    case "vouched_for":
      return standing.state === "unconfirmed" ? enabledNow : standing;
    case "unlocked":
      return renewed(standing, "unlock", now + extendedTimeout);
    case "seen_elsewhere": {
      const { at, unlock } = change.sighting;
      const deadline = at + (unlock ? extendedTimeout : timeout);
      const basis = unlock ? "unlock" : "elsewhere";
      if (deadline <= now) return standing;
      if (standing.state === "unconfirmed" || deadline > standing.deadline) {
        return renewed(standing, basis, deadline);
      }
      return { ...standing, basis };
    }
    case "timeout_changed": {
      const shifted = standing.deadline + change.by;
      // The time for a boot came from `extended_timeout`, so a shorter `timeout` does not take it.
      const isBooting = "basis" in standing && standing.basis === "unlock";
      const least = isBooting ? Math.min(standing.deadline, now + extendedTimeout) : -Infinity;
      return { ...standing, deadline: Math.max(shifted, least) };
    }
    case "refusal": {
      const deadline = Math.min(standing.deadline + now - change.from, now + timeout);
      return deadline > standing.deadline ? { ...standing, deadline } : standing;
    }
  }

  if (standing.state === "unconfirmed") {
    const { deadline } = standing;
    return change.type === "outage"
      ? { ...standing, deadline: deadline + now - change.from }
      : standing;
  }
  switch (change.type) {
    case "failed":
      return afterFailure(standing, change.excused, change.lost);
    case "lost_elsewhere":
      return standing.basis === "elsewhere" ? { ...standing, basis: "check" } : standing;
    case "warned":
      return { ...standing, state: isFailing(standing) ? "expiring" : "hanging" };
    case "outage":
      return afterOutage(standing, change.from, terms);
    case "unrecorded":
      if (change.deadline >= standing.deadline) return standing;
      if (change.deadline > now + checkTime) return { ...standing, deadline: change.deadline };
      return { state: "unconfirmed", deadline: standing.deadline };
  }
}

/** The same on another clock. */
export function shiftedStanding(standing: Standing, by: number): Standing {
  if (standing.state === "locked") return standing;
  return { ...standing, deadline: standing.deadline + by };
}
