/**
 * When a machine has been seen, by this server or by another. This is evidence, and decides nothing
 * but whether another server's time-out was wrong. Times are milliseconds on any one clock.
 */
import type { Settings } from "./settings.ts";

/** A check that passed, or an unlock. */
export type Sighting = { readonly at: number; readonly unlock: boolean };

export type Period = { readonly from: number; readonly to: number };

/** A silence of the machine. One that began with an unlock may last while the machine boots. */
export type Gap = Period & { readonly unlock?: boolean };

export type Sightings = {
  /** The first sighting of which every later gap is known. */
  readonly since: number;
  readonly last: number;
  /** The last sighting was an unlock. */
  readonly unlock?: boolean;
  /** Those in which it missed at least one check. */
  readonly gaps?: readonly Gap[];
};

const MAX_GAPS = 8;
/** A silence of up to so many intervals is the usual wait for the next check, and is not kept. */
export const USUAL_SILENCE = 1.5;

function isBreak({ from, to, unlock }: Gap, timeout: number, settings: Settings): boolean {
  return to - from >= (unlock ? settings.extendedTimeout : timeout);
}

export function withSighting(
  before: Sightings | undefined,
  { at, unlock }: Sighting,
  settings: Settings,
): Sightings | undefined {
  // Any holder of the key can unlock, so only a check can begin the record or end a break in it.
  if (before === undefined) return unlock ? undefined : { since: at, last: at };
  const gap = { from: before.last, to: at, unlock: before.unlock };
  const broke = isBreak(gap, settings.timeout, settings);
  if (at < before.last || (unlock && broke)) return before;
  let { since, gaps } = before;
  if (broke || at - gap.from > USUAL_SILENCE * settings.interval) gaps = [...gaps ?? [], gap];
  if (gaps !== undefined && gaps.length > MAX_GAPS) [since, gaps] = [gaps[0]!.to, gaps.slice(1)];
  return { since, last: at, unlock: unlock || undefined, gaps };
}

/** Whether the machine was seen before `period`, and no silence as long as `timeout` touches that. */
export function seenThroughout(
  sightings: Sightings | undefined,
  period: Period,
  timeout: number,
  settings: Settings,
  now: number,
): boolean {
  if (sightings === undefined || sightings.since >= period.from) return false;
  // This server checks too seldom to have kept a silence that short.
  if (timeout < settings.timeout && timeout <= USUAL_SILENCE * settings.interval) return false;
  const { last, unlock, gaps = [] } = sightings;
  return ![...gaps, { from: last, to: now, unlock }].some((gap) =>
    isBreak(gap, timeout, settings) && gap.to >= period.from && gap.from <= period.to
  );
}

/** The record as if it had begun with the first sighting after `time`, or a little later. */
export function sightingsAfter(
  sightings: Sightings,
  time: number,
  { interval }: Settings,
): Sightings | undefined {
  const { since, last, gaps } = sightings;
  if (since > time) return sightings;
  if (last <= time) return undefined;
  const gap = gaps?.find(({ from, to }) => from <= time && time < to);
  const first = gap?.to ?? Math.min(time + USUAL_SILENCE * interval, last);
  return { ...sightings, since: first, gaps: gaps?.filter(({ from }) => from >= first) };
}

/** The same on another clock. */
export function shiftedSightings(sightings: Sightings, by: number): Sightings {
  const { since, last, unlock, gaps } = sightings;
  const shift = (time: number): number => Math.round(time + by);
  return {
    since: shift(since),
    last: shift(last),
    unlock,
    gaps: gaps?.map((gap) => ({ ...gap, from: shift(gap.from), to: shift(gap.to) })),
  };
}
