/** A connection limiter: bounds how many are open, and how long each may keep the server waiting. */
import type { Cancel, Clock } from "../base/clock.ts";
import type { DropReason } from "./link.ts";

type Connection = { close(reason: DropReason): void };

/** A connection that made progress this recently is not evicted. The kernel queues the new ones. */
export const STALE_AFTER = 150;

export class ConnectionLimiter {
  /** The connections that the server waits on, and since when, stalest first. */
  readonly #waitingSince = new Map<Connection, number>();
  /** The connections that wait on the server. They count, but have no deadline. */
  readonly #busy = new Set<Connection>();
  #cancelSweep?: Cancel;
  #onVacancy?: () => void;
  readonly #clock: Clock;

  constructor(clock: Clock, readonly capacity: number, readonly stageLimit: number) {
    this.#clock = clock;
  }

  get size(): number {
    return this.#waitingSince.size + this.#busy.size;
  }

  /** Adds a connection, or notes its progress. Its peer has `stageLimit` for the next step. */
  enter(connection: Connection): void {
    this.#busy.delete(connection);
    this.#waitingSince.delete(connection);
    this.#waitingSince.set(connection, this.#clock.now());
    if (this.#cancelSweep === undefined) this.#sweep();
  }

  /** Suspends a connection's deadline until the next `enter`, while the server works for it. */
  markBusy(connection: Connection): void {
    if (this.#waitingSince.delete(connection)) this.#busy.add(connection);
  }

  leave(connection: Connection): void {
    this.#busy.delete(connection);
    this.#waitingSince.delete(connection);
    this.#onVacancy?.();
  }

  /** Resolves once there is room for one more connection, evicting the stalest if need be. */
  async makeRoom(): Promise<void> {
    while (this.size >= this.capacity) {
      // When most connections are busy, it is the server that is slow, so no peer is evicted.
      const [since = this.#clock.now()] = this.#busy.size > this.capacity / 2
        ? []
        : this.#waitingSince.values();
      if (this.#clock.now() >= since + STALE_AFTER) this.dropStalest();
      else {
        const { promise, resolve } = Promise.withResolvers<void>();
        const cancel = this.#clock.at(since + STALE_AFTER, resolve);
        this.#onVacancy = resolve;
        await promise;
        cancel();
      }
    }
  }

  dropStalest(): void {
    const [stalest] = this.#waitingSince.keys();
    if (stalest !== undefined) this.#drop(stalest, "overload");
  }

  close(): void {
    this.#cancelSweep?.();
    for (const each of [...this.#waitingSince.keys(), ...this.#busy]) this.#drop(each, "shutdown");
  }

  #drop(connection: Connection, reason: DropReason): void {
    this.leave(connection);
    connection.close(reason);
  }

  /** Drops the connections that are past their deadline, and sets a timer for the next one. */
  #sweep(): void {
    this.#cancelSweep = undefined;
    for (const [connection, since] of this.#waitingSince) {
      const deadline = since + this.stageLimit;
      if (this.#clock.now() < deadline) {
        this.#cancelSweep = this.#clock.at(deadline, () => this.#sweep());
        return;
      }
      this.#drop(connection, "timeout");
    }
  }
}
