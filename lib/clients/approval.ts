/** The connections that wait for an operator's answer about one client, and the standing answer. */
import { type Clock, wallTime } from "../base/clock.ts";

export type Outcome = "approved" | "denied" | "delay_over" | "interrupted" | "displaced";

/** One waiting connection. Its times are on the wall clock. */
export type Request = {
  /** Random, so that an old link or a late answer never meets another connection. */
  readonly id: string;
  readonly address: string;
  readonly since: number;
  readonly until: number;
};

/** A machine that is reset while it waits leaves a dead connection, so one is not enough. */
export const MAX_WAITING_PER_CLIENT = 16;

export class Approval {
  readonly #waiting = new Map<Request, (outcome: Outcome) => void>();
  #answer?: { readonly approved: boolean; readonly until: number };
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Oldest first. */
  get requests(): Request[] {
    return [...this.#waiting.keys()];
  }

  /** The operator's answer, for as long as it holds. */
  get answer(): boolean | undefined {
    const answer = this.#answer;
    return answer !== undefined && this.#clock.now() < answer.until ? answer.approved : undefined;
  }

  /** Answers all who wait, and all who come within `duration`. */
  give(approved: boolean, duration: number): void {
    this.#answer = { approved, until: this.#clock.now() + duration };
    for (const request of this.requests) this.giveTo(request, approved);
  }

  /** Answers one connection and no other. */
  giveTo(request: Request, approved: boolean): void {
    this.#waiting.get(request)?.(approved ? "approved" : "denied");
  }

  /** Ends every wait, and forgets the answer. */
  interrupt(): void {
    this.#answer = undefined;
    for (const end of [...this.#waiting.values()]) end("interrupted");
  }

  /** The outcome is "interrupted" if `departure` comes first. */
  wait(address: string, delay: number, departure: Promise<void>): [Request, Promise<Outcome>] {
    if (this.#waiting.size >= MAX_WAITING_PER_CLIENT) {
      const [oldest] = this.#waiting.values();
      oldest?.("displaced");
    }
    const id = crypto.getRandomValues(new Uint8Array(12)).toHex();
    const since = wallTime(this.#clock);
    const request = { id, address, since, until: since + delay };
    const { promise, resolve } = Promise.withResolvers<Outcome>();
    const end = (outcome: Outcome): void => {
      cancel();
      this.#waiting.delete(request);
      resolve(outcome);
    };
    const cancel = this.#clock.at(this.#clock.now() + delay, () => end("delay_over"));
    this.#waiting.set(request, end);
    departure.then(() => end("interrupted"));
    return [request, promise];
  }
}
