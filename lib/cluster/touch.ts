/** Whether the server hears what the others write. Its own bulletin coming back is the proof. */
import type { Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";

/** A server that has not been heard for this long is out of touch. */
export const SILENCE: number = 5 * SECOND;

export class Touch {
  #since = 0;
  #proved = -Infinity;

  constructor(readonly clock: Clock) {}

  get holds(): boolean {
    return this.clock.now() - this.#proved < SILENCE;
  }

  /** How long it has held without a break. Negative if it does not hold. */
  get lasted(): number {
    return this.holds ? this.clock.now() - this.#since : -1;
  }

  /** Everything that etcd had at `time` has arrived. */
  prove(time: number): void {
    if (!this.holds) this.#since = this.clock.now();
    this.#proved = Math.max(this.#proved, time);
  }
}
