/** Bounds how many connections are open, and how long each may stay in one stage. */
import type { Cancel, Clock } from "../base/clock.ts";
import type { DropReason } from "./link.ts";

type Guest = { close(reason: DropReason): void };

/** A full lobby drops nobody who has moved on this recently; the kernel queues the newcomers. */
export const STALE_AFTER = 150;

export class Lobby {
  /** When each guest last moved on a stage, stalest first. */
  readonly #guests = new Map<Guest, number>();
  #cancelSweep?: Cancel;
  #onVacancy?: () => void;
  readonly #clock: Clock;

  constructor(clock: Clock, readonly capacity: number, readonly stageLimit: number) {
    this.#clock = clock;
  }

  get size(): number {
    return this.#guests.size;
  }

  /** Takes in a guest, or notes that it has moved on a stage. */
  enter(guest: Guest): void {
    this.#guests.delete(guest);
    this.#guests.set(guest, this.#clock.now());
    if (this.#cancelSweep === undefined) this.#sweep();
  }

  leave(guest: Guest): void {
    this.#guests.delete(guest);
    this.#onVacancy?.();
  }

  /** Resolves once there is room for one more, dropping the stalest guest if need be. */
  async makeRoom(): Promise<void> {
    while (this.#guests.size >= this.capacity) {
      const [stalest, since] = this.#guests.entries().next().value!;
      if (this.#clock.now() >= since + STALE_AFTER) this.#drop(stalest, "overload");
      else {
        const { promise, resolve } = Promise.withResolvers<void>();
        const cancel = this.#clock.at(since + STALE_AFTER, resolve);
        this.#onVacancy = resolve;
        await promise;
        cancel();
      }
    }
  }

  /** For when descriptors run out before the lobby is full. */
  dropStalest(): void {
    const [stalest] = this.#guests.keys();
    if (stalest !== undefined) this.#drop(stalest, "overload");
  }

  close(): void {
    this.#cancelSweep?.();
    for (const guest of this.#guests.keys()) this.#drop(guest, "shutdown");
  }

  #drop(guest: Guest, reason: DropReason): void {
    this.leave(guest);
    guest.close(reason);
  }

  #sweep(): void {
    this.#cancelSweep = undefined;
    for (const [guest, since] of this.#guests) {
      const deadline = since + this.stageLimit;
      if (this.#clock.now() < deadline) {
        this.#cancelSweep = this.#clock.at(deadline, () => this.#sweep());
        return;
      }
      this.#drop(guest, "timeout");
    }
  }
}
