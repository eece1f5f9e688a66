/** The timer that warns of a client's expiry and then brings it about. */
import { SECOND } from "../base/time.ts";
import type { Cancel, Clock } from "../base/clock.ts";

/** The longest that a checker is waited for past the deadline, when we started it late. */
export const CHECK_GRACE: number = 10 * SECOND;

export type Subject = {
  timeout(): number;
  /** Reports `expiring` if checks are failing. False means: ask again later. */
  warn(): boolean;
  /** When the next check was due and when it started, if the client has not failed its last. */
  owedCheck(): { readonly due: number; readonly started?: number } | undefined;
  expire(): void;
};

export class Expiry {
  #deadline = Infinity;
  #cancel?: Cancel;
  readonly #clock: Clock;
  readonly #subject: Subject;

  constructor(clock: Clock, subject: Subject) {
    this.#clock = clock;
    this.#subject = subject;
  }

  /** On the monotonic clock. Infinity while it is not running. */
  get deadline(): number {
    return this.#deadline;
  }

  set(deadline: number): void {
    this.#deadline = deadline;
    this.#wakeAt(deadline - this.#subject.timeout() / 2);
  }

  stop(): void {
    this.set(Infinity);
  }

  freeze(): void {
    this.#wakeAt(Infinity);
  }

  #wakeAt(time: number): void {
    this.#cancel?.();
    this.#cancel = time === Infinity ? undefined : this.#clock.at(time, () => this.review());
  }

  /**
   * A healthy client is not to blame when the server, stalled or short of checker slots, is late
   * with its check. That check gets the time that it would have had.
   */
  #lastMoment(now: number): number {
    const owed = this.#subject.owedCheck();
    if (owed === undefined || owed.due >= this.#deadline) return this.#deadline;
    const allowance = Math.min(this.#deadline - owed.due, CHECK_GRACE);
    return Math.max(this.#deadline, (owed.started ?? now) + allowance);
  }

  /** Does whatever is due by now. */
  review(): void {
    const now = this.#clock.now();
    const timeout = this.#subject.timeout();
    if (now < this.#deadline - timeout / 2) return;
    if (now < this.#deadline) {
      const next = this.#subject.warn() ? this.#deadline : now + timeout / 10;
      return this.#wakeAt(Math.min(next, this.#deadline));
    }
    const lastMoment = this.#lastMoment(now);
    if (now < lastMoment) this.#wakeAt(lastMoment);
    else this.#subject.expire();
  }
}
