import type { Cancel, Clock } from "./clients/clock.ts";
import { SECOND } from "./time.ts";

/** `setTimeout` overflows beyond this, after 24.8 days. */
const LONGEST_TIMER: number = 2 ** 31 - 1;

let offset: number = Date.now() - performance.now();

export const systemClock: Clock = {
  now: (): number => performance.now(),

  offset(): number {
    // Holding it steady between steps keeps a deadline's wall time the same at every look.
    const measured = Date.now() - performance.now();
    if (Math.abs(measured - offset) > SECOND) offset = measured;
    return offset;
  },

  at(deadline: number, action: () => void): Cancel {
    const arm = (): ReturnType<typeof setTimeout> =>
      setTimeout(() => {
        if (performance.now() >= deadline) action();
        else timer = arm();
      }, Math.min(Math.max(Math.ceil(deadline - performance.now()), 0), LONGEST_TIMER));
    let timer = arm();
    return () => clearTimeout(timer);
  },
};

export function delay(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** Waits for `work`, but no longer than `ms`. Undefined means that the time ran out. */
export async function atMost<T>(ms: number, work: Promise<T>): Promise<T | undefined> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const timeUp = new Promise<undefined>((resolve) =>
    timer = setTimeout(() => resolve(undefined), ms)
  );
  try {
    return await Promise.race([work, timeUp]);
  } finally {
    clearTimeout(timer);
  }
}
