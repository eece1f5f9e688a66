/** Notices when the server stands still, as under SIGSTOP or in a paused virtual machine. */
import type { Cancel, Clock } from "../base/clock.ts";

const BEAT = 200;

/** It keeps a pulse only while somebody watches, so an idle server is not woken. */
export class Pauses {
  /** When the last pause ended. */
  #resumed = -Infinity;
  #total = 0;
  #lastSeen = 0;
  #watchers = 0;
  #cancel?: Cancel;
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Returns the total so far, to hand to `since`. Call `unwatch` afterwards. */
  watch(): number {
    if (this.#watchers++ === 0) {
      this.#lastSeen = this.#clock.now();
      this.#beat();
    }
    this.#notice();
    return this.#total;
  }

  unwatch(): void {
    if (--this.#watchers === 0) this.#cancel?.();
  }

  since(mark: number): { readonly paused: number; readonly resumed: number } {
    this.#notice();
    return { paused: this.#total - mark, resumed: this.#resumed };
  }

  #notice(): void {
    const now = this.#clock.now();
    if (now - this.#lastSeen > 2 * BEAT) {
      this.#total += now - this.#lastSeen;
      this.#resumed = now;
    }
    this.#lastSeen = now;
  }

  #beat(): void {
    this.#notice();
    this.#cancel = this.#clock.at(this.#clock.now() + BEAT, () => this.#beat());
  }
}
