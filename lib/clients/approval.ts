/** The connections that wait for an operator's answer about one client, and the standing answer. */
import type { Clock } from "../base/clock.ts";

export type Outcome = "approved" | "denied" | "delay_over" | "interrupted" | "displaced";

/** A machine that is reset while it waits leaves a dead connection, so one is not enough. */
export const MAX_WAITING_PER_CLIENT = 16;

export class Approval {
  readonly #waiting = new Set<(outcome: Outcome) => void>();
  #answer?: { readonly approved: boolean; readonly until: number };
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get waiting(): number {
    return this.#waiting.size;
  }

  /** The operator's answer, for as long as it holds. */
  get answer(): boolean | undefined {
    const answer = this.#answer;
    return answer !== undefined && this.#clock.now() < answer.until ? answer.approved : undefined;
  }

  give(approved: boolean, duration: number): void {
    this.#answer = { approved, until: this.#clock.now() + duration };
    for (const end of [...this.#waiting]) end(approved ? "approved" : "denied");
  }

  /** Ends every wait, and forgets the answer. */
  interrupt(): void {
    this.#answer = undefined;
    for (const end of [...this.#waiting]) end("interrupted");
  }

  /** Resolves as "interrupted" if `departure` does first. */
  wait(delay: number, departure: Promise<void>): Promise<Outcome> {
    if (this.#waiting.size >= MAX_WAITING_PER_CLIENT) {
      const [oldest] = this.#waiting;
      oldest?.("displaced");
    }
    return new Promise((resolve) => {
      const end = (outcome: Outcome): void => {
        cancel();
        this.#waiting.delete(end);
        resolve(outcome);
      };
      const cancel = this.#clock.at(this.#clock.now() + delay, () => end("delay_over"));
      this.#waiting.add(end);
      departure.then(() => end("interrupted"));
    });
  }
}
