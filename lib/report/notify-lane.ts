/** Paces the runs of `notify_command` for one class of events. */
import type { Cancel, Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";

const MAX_RUNNING = 4;
/** Commands run one after another, unless one takes longer than this. */
const OVERLAP_AFTER: number = SECOND;
/** The least time between two starts, which leaves the processors to the unlocks. */
export const MIN_GAP = 20;

export type Source = {
  /** The earliest time at which it wants to start a command. Undefined if it has none. */
  due(lastStart: number): number | undefined;
  /** Runs its next command to the end. */
  runNext(): Promise<void>;
};

export class Lane {
  #running = 0;
  #lastStart = -Infinity;
  #cancelTimer?: Cancel;
  readonly #source: Source;
  readonly #clock: Clock;

  constructor(source: Source, clock: Clock) {
    this.#source = source;
    this.#clock = clock;
  }

  /** Call this when the source may be due sooner than it last said. */
  wake(): void {
    this.#cancelTimer?.();
    const due = this.#due();
    if (due !== undefined) this.#cancelTimer = this.#clock.at(due, () => this.#start());
  }

  #due(): number | undefined {
    const wanted = this.#source.due(this.#lastStart);
    if (wanted === undefined || this.#running >= MAX_RUNNING) return undefined;
    return Math.max(wanted, this.#lastStart + (this.#running === 0 ? MIN_GAP : OVERLAP_AFTER));
  }

  async #start(): Promise<void> {
    if ((this.#due() ?? Infinity) > this.#clock.now()) return this.wake();
    this.#lastStart = this.#clock.now();
    this.#running++;
    const run = this.#source.runNext();
    this.wake();
    await run;
    this.#running--;
    this.wake();
  }
}
