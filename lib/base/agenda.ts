/**
 * Wakes many things, each at its own time, with one timer of the clock's. A timer for each takes a
 * few hundred bytes, which tells with two of them for every client of a large fleet.
 */
import type { Cancel, Clock } from "./clock.ts";
import { type Timed, TimerQueue } from "./timer-queue.ts";

/** When a whole fleet falls due at once, other work gets a turn after this many. */
const BATCH = 50;

export class Agenda<Item extends Timed> {
  readonly #queue = new TimerQueue<Item>();
  #alarm?: { readonly at: number; readonly cancel: Cancel };
  readonly #clock: Clock;
  readonly #wake: (item: Item) => void;

  constructor(clock: Clock, wake: (item: Item) => void) {
    this.#clock = clock;
    this.#wake = wake;
  }

  /** It takes the place of any earlier time. Infinity is never. */
  set(item: Item, wakesAt: number): void {
    this.#queue.remove(item);
    item.wakesAt = wakesAt;
    if (wakesAt !== Infinity) this.#queue.add(item);
    this.#setAlarm();
  }

  #setAlarm(): void {
    const at = this.#queue.first?.wakesAt;
    // One that is too early only finds nothing to do.
    if (at !== undefined && this.#alarm !== undefined && this.#alarm.at <= at) return;
    this.#alarm?.cancel();
    this.#alarm = at === undefined ? at : { at, cancel: this.#clock.at(at, () => this.#ring()) };
  }

  #ring(): void {
    const now = this.#clock.now();
    try {
      for (
        let left = BATCH, item;
        left-- > 0 && (item = this.#queue.first) && item.wakesAt <= now;
      ) {
        this.#queue.remove(item);
        this.#wake(item);
      }
    } finally {
      this.#alarm?.cancel();
      this.#alarm = undefined;
      this.#setAlarm();
    }
  }
}
