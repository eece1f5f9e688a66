import type { Cancel, Clock } from "./clock.ts";

type ThrottleOptions<T> = {
  /** How many items with one key pass in a window. */
  readonly burst: number;
  /** Milliseconds, from the first item with that key. */
  readonly window: number;
  /** After a window that suppressed more than `burst` items, the next window passes none. */
  readonly sustain?: boolean;
  /** Called at the end of a window that suppressed any items, with the last of them. */
  summarise?(last: T, count: number): void;
};

type Window<T> = { passed: number; suppressed: number; last?: T; readonly cancel: Cancel };

/** Keeps a flood of like messages out of a log. */
export class Throttle<T = void> {
  readonly #windows = new Map<string, Window<T>>();
  readonly #clock: Clock;
  readonly #options: ThrottleOptions<T>;

  constructor(clock: Clock, options: ThrottleOptions<T>) {
    this.#clock = clock;
    this.#options = options;
  }

  /** Whether `item` may pass. */
  admit(key: string, item: T): boolean {
    const window = this.#windows.get(key) ?? this.#open(key, 0);
    if (window.passed++ < this.#options.burst) return true;
    window.suppressed++;
    window.last = item;
    return false;
  }

  /** Ends every window now, with its summary. */
  flush(): void {
    for (const [key, window] of [...this.#windows]) this.#close(key, window);
  }

  #open(key: string, passed: number): Window<T> {
    const { burst, window: length, sustain } = this.#options;
    const cancel = this.#clock.at(this.#clock.now() + length, () => {
      this.#close(key, window);
      if (sustain && window.suppressed > burst) this.#open(key, burst);
    });
    const window: Window<T> = { passed, suppressed: 0, cancel };
    this.#windows.set(key, window);
    return window;
  }

  #close(key: string, { cancel, last, suppressed }: Window<T>): void {
    cancel();
    this.#windows.delete(key);
    if (suppressed > 0) this.#options.summarise?.(last as T, suppressed);
  }
}
