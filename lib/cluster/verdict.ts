/**
 * What the servers agree on about one key: a set of locks, from which an enabling takes those that
 * it knew of. Merging in any order, any number of times, gives the same verdict. A lock leaves only
 * when its own id is named as lifted, so neither silence nor an old verdict lifts one.
 */
import type { Cause } from "../clients/record.ts";
import { isTimeOut } from "../clients/standing.ts";

/** Who decided something, and where. */
export type Origin = { readonly server: string; readonly uid?: number; readonly user?: string };

export type Lock = Origin & {
  readonly id: string;
  readonly cause: Cause;
  /** On its server's wall clock. It is shown, and orders nothing. */
  readonly since: number;
  /** It holds on its own server alone, but an operator on any server can lift it. */
  readonly local?: boolean;
};

export type Verdict = {
  /** The strongest first. */
  readonly locks: readonly Lock[];
  /** The ids of locks that hold no longer, the latest first. */
  readonly lifted: readonly string[];
  /** The latest lifting, to say whose it was. */
  readonly enabling?: Origin & { readonly id: string };
};

export const MAX_LOCKS = 16;
/** A server that is away for more liftings of one key than this brings its old lock back. */
export const MAX_LIFTED = 64;

export const NO_VERDICT: Verdict = { locks: [], lifted: [] };

/** An id is a rank, above all that its maker knew, and then chance. */
export const ID: RegExp = /^[0-9a-f]{24}$/;
const RANK_DIGITS = 8;

function nextId({ locks, lifted, enabling }: Verdict): string {
  const ranks = [...locks.map(({ id }) => id), ...lifted, enabling?.id ?? "0"]
    .map((id) => parseInt(id.slice(0, RANK_DIGITS), 16));
  const rank = Math.min(Math.max(...ranks) + 1, 16 ** RANK_DIGITS - 1);
  const chance = crypto.getRandomValues(new Uint8Array(8)).toHex();
  return rank.toString(16).padStart(RANK_DIGITS, "0") + chance;
}

const FIELD_ORDER = "locks lifted enabling id cause since local server uid user".split(" ");

/** Equal values have equal texts, and among those of one kind the later id sorts higher. */
export function textOf(value: Verdict | Lock | Verdict["enabling"]): string {
  return JSON.stringify(value, FIELD_ORDER) ?? "";
}

function strength(lock: Lock): number {
  return lock.local ? 0 : isTimeOut(lock) ? 1 : lock.cause === "operator" ? 3 : 2;
}

export function merge(a: Verdict, b: Verdict): Verdict {
  const lifted = new Set([...a.lifted, ...b.lifted]);
  const locks = [...a.locks, ...b.locks].filter(({ id }) => !lifted.has(id))
    .sort((x, y) => strength(y) - strength(x) || (textOf(x) < textOf(y) ? 1 : -1))
    .filter(({ id }, at, all) => all.findIndex((other) => other.id === id) === at);
  return {
    locks: locks.slice(0, MAX_LOCKS),
    lifted: [...lifted].sort().reverse().slice(0, MAX_LIFTED),
    enabling: textOf(a.enabling) < textOf(b.enabling) ? b.enabling : a.enabling,
  };
}

/** An operator's lock takes the place of all that it knows, since it is the strongest. */
export function locked(verdict: Verdict, lock: Omit<Lock, "id">): Verdict {
  const lifted = lock.cause === "operator" ? verdict.locks.map(({ id }) => id) : [];
  return merge(verdict, { locks: [{ ...lock, id: nextId(verdict) }], lifted });
}

export function lifted(verdict: Verdict, by: Origin, locks: readonly Lock[]): Verdict {
  const enabling = { ...by, id: nextId(verdict) };
  return merge(verdict, { locks: [], lifted: locks.map(({ id }) => id), enabling });
}

/** The lock that every server is to obey, if there is one. */
export function binding({ locks }: Verdict): Lock | undefined {
  return locks.find(({ local }) => !local);
}
