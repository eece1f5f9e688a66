/** A binary heap of deadlines. */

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
      const left = 2 * position + 1;
      // Reading outside the array would slow all of this down.
      const parent = position > 0 ? heap[(position - 1) >> 1] : undefined;
      let child = left < heap.length ? heap[left] : undefined;
      if (left + 1 < heap.length && heap[left + 1]!.wakesAt < child!.wakesAt) {
        child = heap[left + 1];
      }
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
