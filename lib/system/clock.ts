import type { Cancel, Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import { type Timed, TimerQueue } from "../base/timer-queue.ts";

/** `setTimeout` overflows beyond this, after 24.8 days. */
const LONGEST_TIMER: number = 2 ** 31 - 1;

/** When many fall due at once, unlocks can run after this many deadlines. */
const BATCH = 50;

/** The wall clock less the runtime's monotonic one, as of its last step. */
let wallLead: number = Date.now() - performance.now();
/** How long the host has been suspended, which the runtime's monotonic clock leaves out. */
let suspended = 0;
/** The host's uptime, which counts a suspend, less our clock. */
let uptimeLead: number | undefined;

/** From now on, `systemClock` goes on while the host is suspended. */
export function countSuspends(): void {
  uptimeLead = Deno.osUptime() * SECOND - now();
}

function now(): number {
  const running = performance.now();
  const lead = Date.now() - running;
  // Either the wall clock was stepped, or the host was suspended. Uptime is in whole seconds.
  if (Math.abs(lead - wallLead) > SECOND) {
    const step = lead - wallLead;
    const missed = uptimeLead === undefined
      ? 0
      : Deno.osUptime() * SECOND - (running + suspended) - uptimeLead;
    if (missed > 2 * SECOND) suspended += Math.abs(missed - step) < 2 * SECOND ? step : missed;
    wallLead = lead;
  }
  return running + suspended;
}

type Timer = Timed & { action?: () => void };

/** The runtime's timers stop during a suspend. With one queue, its next alarm runs all overdue ones. */
const timers = new TimerQueue<Timer>();
let alarm: { at: number; handle?: ReturnType<typeof setTimeout> } = { at: Infinity };

function setAlarm(at: number): void {
  clearTimeout(alarm.handle);
  const wait = Math.min(Math.max(Math.ceil(at - now()), 0), LONGEST_TIMER);
  alarm = { at, handle: at === Infinity ? undefined : setTimeout(ring, wait) };
}

function ring(): void {
  const time = now();
  const due: Timer[] = [];
  for (let timer; due.length < BATCH && (timer = timers.first) && timer.wakesAt <= time;) {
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
  now,

  offset(): number {
    now();
    return wallLead - suspended;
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
