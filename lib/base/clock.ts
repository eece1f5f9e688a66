export type Cancel = () => void;

/** All that has to do with time. Deadlines are on `now`, which no step of the wall clock moves. */
export type Clock = {
  /** Monotonic milliseconds. */
  now(): number;
  /** What to add to `now` to get the wall clock. It changes only when the wall clock is stepped. */
  offset(): number;
  /** Calls `action` once `now` has reached `deadline`, however far off, and never at once. */
  at(deadline: number, action: () => void): Cancel;
};

export function wallTime(clock: Clock): number {
  return Math.round(clock.now() + clock.offset());
}
