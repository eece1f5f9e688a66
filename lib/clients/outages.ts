/** Notices the times that must not count against any machine, while the server runs. */
import type { Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import type { Change } from "./standing.ts";

/** A server that has missed its ticks for this long was paused or suspended. */
const STALL: number = 3 * SECOND;

export class Outages {
  /** Whether the server refuses every machine at this moment. A cluster sets it. */
  isRefusing: () => boolean = () => false;

  #lastTick = Infinity;
  #refusingSince?: number;
  readonly #clock: Clock;
  readonly #applyToAll: (change: Change) => void;

  constructor(clock: Clock, applyToAll: (change: Change) => void) {
    this.#clock = clock;
    this.#applyToAll = applyToAll;
  }

  /** When the server began to refuse every machine, if it still does. */
  get refusingSince(): number | undefined {
    return this.#refusingSince;
  }

  /** To be called every second. */
  tick(): void {
    this.catchUp();
    this.#lastTick = this.#clock.now();
  }

  /** The ticks have ended, because the server is stopping. */
  stop(): void {
    this.catchUp();
    this.#lastTick = Infinity;
  }

  /** To be called before a standing is looked at, since after a pause the tick may not come first. */
  catchUp(): void {
    const now = this.#clock.now();
    const [stalledSince, refusedSince] = [this.#lastTick, this.#refusingSince];
    const stalled = now - stalledSince > STALL;
    if (stalled) this.#lastTick = now;
    this.#refusingSince = this.isRefusing() ? refusedSince ?? now : undefined;
    if (stalled) this.#applyToAll({ type: "outage", from: stalledSince });
    if (refusedSince !== undefined && this.#refusingSince === undefined) {
      this.#applyToAll({ type: "refusal", from: refusedSince });
    }
  }
}
