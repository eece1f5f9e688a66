/**
 * A fair queue for costly signature checks. Anyone who knows an enrolled public key can cause one,
 * so they run one at a time, round-robin by key and then by address, with a pause after a failure.
 */
import type { Clock } from "../base/clock.ts";
import type { Link } from "../net/link.ts";

/** The pause is this many times the failed check, so forgeries get at most a fifth of the time. */
export const PAUSE_FACTOR = 4;
/** A check that seems to have taken longer was interrupted. */
const LONGEST_CHECK = 100;

type Peer = Pick<Link, "address" | "dropped">;
type Done = (proved: boolean) => void;
type Waiter = { readonly peer: Peer; readonly slot: PromiseWithResolvers<Done> };

/** Takes a waiter from the first queue, and moves that queue to the back unless it is empty. */
function rotate<Queue>(
  queues: Map<string, Queue>,
  take: (queue: Queue) => Waiter,
  size: (queue: Queue) => number,
): Waiter {
  const [name, queue] = queues.entries().next().value!;
  const waiter = take(queue);
  queues.delete(name);
  if (size(queue) > 0) queues.set(name, queue);
  return waiter;
}

export class FairQueue {
  /** By key ID, then by address. */
  readonly #queues = new Map<string, Map<string, Waiter[]>>();
  #busy = false;
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Waits for a slot, and gives the function that frees it. Rejects if the peer is dropped. */
  take(keyId: string, peer: Peer): Promise<Done> {
    const slot = Promise.withResolvers<Done>();
    const byAddress = this.#queues.get(keyId) ?? new Map<string, Waiter[]>();
    const waiters = byAddress.get(peer.address) ?? [];
    waiters.push({ peer, slot });
    this.#queues.set(keyId, byAddress.set(peer.address, waiters));
    if (!this.#busy) this.#next();
    return slot.promise;
  }

  #next(): void {
    this.#busy = false;
    while (!this.#busy && this.#queues.size > 0) {
      const { peer, slot } = rotate(
        this.#queues,
        (byAddress) => rotate(byAddress, (waiters) => waiters.shift()!, ({ length }) => length),
        ({ size }) => size,
      );
      if (peer.dropped) slot.reject(new Error("it was dropped while it waited"));
      else slot.resolve(this.#begin());
    }
  }

  #begin(): Done {
    this.#busy = true;
    const began = this.#clock.now();
    return (proved) => {
      if (proved && this.#queues.size === 0) return this.#next();
      // Even a pause of zero yields to the other connections.
      const now = this.#clock.now();
      const pause = proved ? 0 : PAUSE_FACTOR * Math.min(now - began, LONGEST_CHECK);
      this.#clock.at(now + pause, () => this.#next());
    };
  }
}
