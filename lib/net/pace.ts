/** Yields to the event loop during long work, so that unlocks are not held up. */
import { delay } from "../system/clock.ts";

/** Milliseconds of work between two breaks. */
const STRETCH = 5;

export class Pace {
  #resumed: number = performance.now();
  readonly #stretch: number;

  constructor(stretch: number = STRETCH) {
    this.#stretch = stretch;
  }

  get due(): boolean {
    return performance.now() - this.#resumed >= this.#stretch;
  }

  async rest(): Promise<void> {
    await delay(0);
    this.#resumed = performance.now();
  }
}

/** `items` in slices of `size`, with a break whenever one is due. */
export async function* slicesOf<T>(items: readonly T[], size: number): AsyncGenerator<T[]> {
  const pace = new Pace();
  for (let at = 0; at < items.length; at += size) {
    if (pace.due) await pace.rest();
    yield items.slice(at, at + size);
  }
}
