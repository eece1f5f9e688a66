/**
 * Shares out the checking of costly signatures. Anyone who knows an enrolled public key can ask for
 * one, so they take turns by key, and for one key by address, with a rest after each that fails.
 */
import type { Clock } from "../base/clock.ts";
import type { Link } from "../net/link.ts";

/** The rest is this many times the check, so false signatures get a fifth of the time at most. */
export const REST_FACTOR = 4;
/** A check that seems to have taken longer was interrupted. */
const LONGEST_CHECK = 100;

type Asker = Pick<Link, "address" | "dropped">;
type Done = (proved: boolean) => void;
type Waiter = { readonly asker: Asker; readonly turn: PromiseWithResolvers<Done> };

/** Takes from the first lane, and moves that to the back unless it is then empty. */
function rotate<Lane>(
  lanes: Map<string, Lane>,
  take: (lane: Lane) => Waiter,
  size: (lane: Lane) => number,
): Waiter {
  const [name, lane] = lanes.entries().next().value!;
  const waiter = take(lane);
  lanes.delete(name);
  if (size(lane) > 0) lanes.set(name, lane);
  return waiter;
}

export class Turns {
  /** By key ID, then by address. */
  readonly #lanes = new Map<string, Map<string, Waiter[]>>();
  #busy = false;
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** The caller must call what this gives. It rejects if the connection was dropped meanwhile. */
  take(keyId: string, asker: Asker): Promise<Done> {
    const turn = Promise.withResolvers<Done>();
    const byAddress = this.#lanes.get(keyId) ?? new Map<string, Waiter[]>();
    const waiters = byAddress.get(asker.address) ?? [];
    waiters.push({ asker, turn });
    this.#lanes.set(keyId, byAddress.set(asker.address, waiters));
    if (!this.#busy) this.#next();
    return turn.promise;
  }

  #next(): void {
    this.#busy = false;
    while (!this.#busy && this.#lanes.size > 0) {
      const { asker, turn } = rotate(
        this.#lanes,
        (byAddress) => rotate(byAddress, (waiters) => waiters.shift()!, ({ length }) => length),
        ({ size }) => size,
      );
      if (asker.dropped) turn.reject(new Error("it was dropped while it waited"));
      else turn.resolve(this.#begin());
    }
  }

  #begin(): Done {
    this.#busy = true;
    const began = this.#clock.now();
    return (proved) => {
      if (proved && this.#lanes.size === 0) return this.#next();
      // Even a rest of no time lets the other connections move on.
      const now = this.#clock.now();
      const rest = proved ? 0 : REST_FACTOR * Math.min(now - began, LONGEST_CHECK);
      this.#clock.at(now + rest, () => this.#next());
    };
  }
}
