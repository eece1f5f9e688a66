/**
 * Wakes many items, each at its own time, with one timer of the clock. A timer for each would take
 * 270 bytes, which is 50 MiB for the two deadlines of each of 100,000 clients.
 */
import type { Cancel, Clock } from "./clock.ts";
import { type Timed, TimerQueue } from "./timer-queue.ts";

/** When a whole fleet falls due at once, other work runs after this many items. */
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

  /** Replaces the item's previous time. Infinity means never. */
  set(item: Item, wakesAt: number): void {
    this.#queue.remove(item);
    item.wakesAt = wakesAt;
    if (wakesAt !== Infinity) this.#queue.add(item);
    this.#setAlarm();
  }

  #setAlarm(): void {
    const at = this.#queue.first?.wakesAt;
    // An alarm that rings too early is harmless, so it is left as it is.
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
