/** A binary heap of deadlines. A runtime timer takes a kilobyte. */

/** `wakesAt` must not change while it is in a queue, and `position` is the queue's own. */
export type Timed = { wakesAt: number; position: number };

export class TimerQueue<Timer extends Timed> {
  readonly #heap: Timer[] = [];

  get first(): Timer | undefined {
    return this.#heap[0];
  }

  add(timer: Timer): void {
    timer.position = this.#heap.push(timer) - 1;
    this.#settle(timer);
  }

  /** A timer that is no longer here is ignored. */
  remove(timer: Timer): void {
    if (this.#heap[timer.position] !== timer) return;
    const last = this.#heap.pop()!;
    if (last === timer) return;
    this.#heap[last.position = timer.position] = last;
    this.#settle(last);
  }

  /** Moves `timer` up or down to where it belongs. */
  #settle(timer: Timer): void {
    const heap = this.#heap;
    for (;;) {
      const { position, wakesAt } = timer;
      const [parent, left, right] = [
        heap[(position - 1) >> 1],
        heap[2 * position + 1],
        heap[2 * position + 2],
      ];
      const child = right && right.wakesAt < left!.wakesAt ? right : left;
      const other = parent && wakesAt < parent.wakesAt
        ? parent
        : child && child.wakesAt < wakesAt
        ? child
        : undefined;
      if (other === undefined) return;
      heap[timer.position = other.position] = timer;
      heap[other.position = position] = other;
    }
  }
}
