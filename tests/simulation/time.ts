/** The true time of a simulation, its chance, and the clock that each run of a server sees. */
import { TimerQueue } from "../../lib/base/timer-queue.ts";

export const SECOND = 1000;
export const EPOCH = Date.UTC(2030, 0, 1);

/** Repeatable chance, from a linear congruential generator. */
export class Chance {
  constructor(seed) {
    this.state = Math.imul(seed, 0x9e3779b1) >>> 0;
    for (let turn = 0; turn < 4; turn++) this.fraction();
  }

  fraction() {
    this.state = (Math.imul(this.state, 1_664_525) + 1_013_904_223) >>> 0;
    return ((this.state ^ this.state >>> 15) >>> 0) / 2 ** 32;
  }

  below = (limit) => Math.floor(this.fraction() * limit);
  oneOf = (choices) => choices[this.below(choices.length)];
  happens = (probability) => this.fraction() < probability;
}

export class Timeline {
  now = 0;
  #queue = new TimerQueue();
  #count = 0;

  /** Of two actions for one moment, the one that was set first comes first. */
  at(time, action) {
    const timer = { time, wakesAt: Math.max(time, this.now) + ++this.#count * 1e-9, action };
    this.#queue.add(timer);
    return () => this.#queue.remove(timer);
  }

  /** Stops early once `done` holds. */
  async run(span, done = () => false) {
    const end = this.now + span;
    for (;;) {
      for (let turn = 0; turn < 16; turn++) await null;
      const timer = this.#queue.first;
      if (done()) return;
      if (timer === undefined || timer.time > end) break;
      this.#queue.remove(timer);
      this.now = Math.max(this.now, timer.time);
      timer.action();
    }
    this.now = end;
  }
}

/** The clock of one process. Nothing of the process runs while it is paused, or once it has ended. */
export class ProcessClock {
  ended = false;
  pausedUntil = 0;

  /** `host.skew` is how far the host's wall clock is ahead of the true time. */
  constructor(timeline, host) {
    Object.assign(this, { timeline, host, started: timeline.now });
  }

  now = () => this.timeline.now - this.started;
  offset = () => EPOCH + this.started + this.host.skew;

  at(deadline, action) {
    const fire = () => {
      if (this.ended) return;
      const due = Math.max(this.pausedUntil, Math.ceil(deadline) + this.started);
      if (this.timeline.now < due) cancel = this.timeline.at(due, fire);
      else action();
    };
    let cancel = this.timeline.at(Math.ceil(deadline) + this.started, fire);
    return () => cancel();
  }

  /** As in a paused virtual machine, both clocks of the host stand still for `span`. */
  freeze(span) {
    this.pausedUntil = this.timeline.now + span;
    this.started += span;
    this.host.skew -= span;
  }

  sleep = (span) => new Promise((resolve) => this.at(this.now() + span, resolve));
}
