/**
 * When a machine has been seen, by this server or by another. This is evidence, and decides nothing
 * but whether another server's time-out was wrong. Times are milliseconds on any one clock.
 */
import type { Settings } from "./settings.ts";

/** A check that passed, or an unlock. */
export type Sighting = { readonly at: number; readonly unlock: boolean };

export type Period = { readonly from: number; readonly to: number };

export type Sightings = {
  /** The first sighting of which every later gap is known. */
  readonly since: number;
  readonly last: number;
  /** The last sighting was an unlock, so the machine may be silent while it boots. */
  readonly unlock?: boolean;
  /** The times in which it missed at least one check. */
  readonly gaps?: readonly Period[];
};

const MAX_GAPS = 8;

/** From when the machine's silence counts. */
function silentFrom({ last, unlock }: Sightings, { timeout, extendedTimeout }: Settings): number {
  return unlock ? last + extendedTimeout - timeout : last;
}

export function withSighting(
  before: Sightings | undefined,
  { at, unlock }: Sighting,
  settings: Settings,
): Sightings | undefined {
  // Any holder of the key can unlock, so only a check can begin the record or end a break in it.
  if (before === undefined) return unlock ? undefined : { since: at, last: at };
  const from = silentFrom(before, settings);
  const isBreak = at - from >= settings.timeout;
  if (at < before.last || (unlock && isBreak)) return before;
  let { since, gaps } = before;
  if (isBreak || at - from > 1.5 * settings.interval) gaps = [...gaps ?? [], { from, to: at }];
  if (gaps !== undefined && gaps.length > MAX_GAPS) [since, gaps] = [gaps[0]!.to, gaps.slice(1)];
  return { since, last: at, unlock: unlock || undefined, gaps };
}

/** Whether the machine was seen before `period`, and no silence as long as `limit` touches that. */
export function seenThroughout(
  sightings: Sightings | undefined,
  period: Period,
  limit: number,
  settings: Settings,
  now: number,
): boolean {
  if (sightings === undefined || sightings.since >= period.from) return false;
  const gaps = [...sightings.gaps ?? [], { from: silentFrom(sightings, settings), to: now }];
  return !gaps.some(({ from, to }) => to - from >= limit && to >= period.from && from <= period.to);
}

/** The same on another clock. */
export function shiftedSightings(sightings: Sightings, by: number): Sightings {
  const { since, last, unlock, gaps } = sightings;
  const shift = (time: number): number => Math.round(time + by);
  return {
    since: shift(since),
    last: shift(last),
    unlock,
    gaps: gaps?.map(({ from, to }) => ({ from: shift(from), to: shift(to) })),
  };
}
