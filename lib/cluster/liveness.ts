/**
 * Whether the server hears what the others write. The proof is its own heartbeat coming back or, at
 * rest, a probe that finds nothing in etcd that it has not heard.
 */
import type { Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";

/** A server that has had no proof for this long is out of touch. */
export const SILENCE: number = 5 * SECOND;
/** The longest time between two heartbeats. It also keeps a proxy from closing the watch as idle. */
export const REST: number = 30 * SECOND;

export class Liveness {
  #since = 0;
  #proved = -Infinity;

  constructor(readonly clock: Clock) {}

  get inTouch(): boolean {
    return this.clock.now() - this.#proved < SILENCE;
  }

  /** How long it has been in touch without a break. Negative if it is not. */
  get lasted(): number {
    return this.inTouch ? this.clock.now() - this.#since : -1;
  }

  /** Everything that etcd had at `time` has arrived. */
  prove(time: number): void {
    if (!this.inTouch) this.#since = this.clock.now();
    this.#proved = Math.max(this.#proved, time);
  }
}
