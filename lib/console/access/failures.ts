/**
 * Counts failed sign-ins, to keep a flood out of the log. A valid credential is never refused: none
 * can be guessed, and refusing one would let a stranger lock an operator out.
 */
import type { Clock } from "../../base/clock.ts";
import { MINUTE } from "../../base/time.ts";
import type { Log } from "../../system/log.ts";

/** How many failures are logged in a minute: from one address, and from all. */
export const MAX_FAILURES = 10;
const MAX_IN_ALL = 100;

export class Failures {
  readonly #counts = new Map<string, number>();
  #logged = 0;
  #unlogged = 0;
  readonly #clock: Clock;
  readonly #log: Log;

  constructor(clock: Clock, log: Log) {
    this.#clock = clock;
    this.#log = log;
  }

  /** Logs the failure, or gives false if it is one too many. */
  tolerates(address: string, reason: string): boolean {
    if (this.#logged === 0) this.#clock.at(this.#clock.now() + MINUTE, () => this.#reset());
    const count = this.#counts.get(address) ?? 0;
    if (count >= MAX_FAILURES || this.#logged >= MAX_IN_ALL) {
      this.#unlogged++;
      return false;
    }
    this.#counts.set(address, count + 1);
    this.#logged++;
    this.#log.warning(`Refused ${address}: ${reason.slice(0, 200)}`);
    return true;
  }

  #reset(): void {
    if (this.#unlogged > 0) this.#log.warning(`Refused ${this.#unlogged} more in the last minute`);
    this.#counts.clear();
    this.#logged = this.#unlogged = 0;
  }
}
