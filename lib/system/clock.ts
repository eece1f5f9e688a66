import type { Cancel, Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import { type Timed, TimerQueue } from "../base/timer-queue.ts";

/** `setTimeout` overflows beyond this, after 24.8 days. */
const LONGEST_TIMER: number = 2 ** 31 - 1;

/** When many fall due at once, unlocks get a turn after this many deadlines. */
const BATCH = 50;

let offset: number = Date.now() - performance.now();

type Timer = Timed & { action?: () => void };

const timers = new TimerQueue<Timer>();
let alarm: { at: number; handle?: ReturnType<typeof setTimeout> } = { at: Infinity };

function setAlarm(at: number): void {
  clearTimeout(alarm.handle);
  const wait = Math.min(Math.max(Math.ceil(at - performance.now()), 0), LONGEST_TIMER);
  alarm = { at, handle: at === Infinity ? undefined : setTimeout(ring, wait) };
}

function ring(): void {
  const now = performance.now();
  const due: Timer[] = [];
  for (let timer; due.length < BATCH && (timer = timers.first) && timer.wakesAt <= now;) {
    timers.remove(timer);
    due.push(timer);
  }
  setAlarm(timers.first?.wakesAt ?? Infinity);
  for (const timer of due) {
    try {
      timer.action?.();
    } catch (error) {
      reportError(error);
    }
  }
}

export const systemClock: Clock = {
  now: (): number => performance.now(),

  offset(): number {
    // Holding it steady between steps keeps a deadline's wall time the same at every look.
    const measured = Date.now() - performance.now();
    if (Math.abs(measured - offset) > SECOND) offset = measured;
    return offset;
  },

  at(deadline: number, action: () => void): Cancel {
    const timer: Timer = { wakesAt: deadline, position: 0, action };
    timers.add(timer);
    if (deadline < alarm.at) setAlarm(deadline);
    return () => {
      timer.action = undefined;
      timers.remove(timer);
    };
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
