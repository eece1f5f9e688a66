/**
 * Tells a querier that keeps asking for a Mandos server from one that has just begun. A machine on
 * the link stops asking once the main name has served it. A reflector goes on for its machines.
 */
import { SECOND } from "../base/time.ts";

/** A machine asks after 0, 1, 3 and 7 seconds. Its link-local address may take 3 to be usable. */
const PERSISTENT_AFTER: number = 5 * SECOND;
/** After this long without a query from an address, its next one counts as its first. */
const FORGET_AFTER: number = 300 * SECOND;
/** Enough for a large fleet that boots at once. */
const MAX_QUERIERS = 16_384;

export class Queriers {
  /** By address, in the order of their last queries. */
  readonly #asked = new Map<string, { readonly first: number; readonly last: number }>();

  /** Notes a query, and says whether its sender keeps asking. With no room to tell, it does. */
  persists(address: string, now: number): boolean {
    for (const [each, { last }] of this.#asked) {
      if (now - last < FORGET_AFTER) break;
      this.#asked.delete(each);
    }
    const first = this.#asked.get(address)?.first ?? now;
    this.#asked.delete(address);
    if (this.#asked.size === MAX_QUERIERS) return true;
    this.#asked.set(address, { first, last: now });
    return now - first >= PERSISTENT_AFTER;
  }
}
