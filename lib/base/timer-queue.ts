/** A binary heap of deadlines. A runtime timer takes a kilobyte, and each client has two deadlines. */

export type Timer = { readonly deadline: number; action?: () => void; position: number };

export class TimerQueue {
  readonly #heap: Timer[] = [];

  get first(): Timer | undefined {
    return this.#heap[0];
  }

  add(deadline: number, action: () => void): Timer {
    const timer = { deadline, action, position: this.#heap.length };
    this.#heap.push(timer);
    this.#settle(timer);
    return timer;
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
      const { position, deadline } = timer;
      const [parent, left, right] = [
        heap[(position - 1) >> 1],
        heap[2 * position + 1],
        heap[2 * position + 2],
      ];
      const child = right && right.deadline < left!.deadline ? right : left;
      const other = parent && deadline < parent.deadline
        ? parent
        : child && child.deadline < deadline
        ? child
        : undefined;
      if (other === undefined) return;
      heap[timer.position = other.position] = timer;
      heap[other.position = position] = other;
    }
  }
}
