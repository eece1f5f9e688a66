/** A client's deadline, the check that may yet move it, and the timer that acts on both. */
import { Agenda } from "../base/agenda.ts";
import type { Clock } from "../base/clock.ts";
import type { Timed } from "../base/timer-queue.ts";
import { Pauses } from "./pauses.ts";
import type { History } from "./record.ts";
import { CHECK_GRACE, isSuspect, lastMoment, timeForCheck, type Turn } from "./standing.ts";

type Running = {
  readonly command: string;
  readonly turn?: Turn;
  readonly started: number;
  readonly pauseMark: number;
};

/** What all expiries share. */
export class Timing {
  readonly pauses: Pauses;
  readonly agenda: Agenda<Expiry>;

  constructor(readonly clock: Clock) {
    this.pauses = new Pauses(clock);
    this.agenda = new Agenda(clock, ({ owner }) => owner.expireIfDue());
  }
}

export class Expiry implements Timed {
  wakesAt = Infinity;
  position = 0;
  /** The check that is to come, if anybody means to run one. */
  turn?: Turn;

  #deadline = Infinity;
  #running?: Running;
  readonly #timing: Timing;

  constructor(timing: Timing, readonly owner: { expireIfDue(): void }) {
    this.#timing = timing;
  }

  /** On the monotonic clock. Infinity while it is not running. */
  get deadline(): number {
    return this.#deadline;
  }

  get runningChecker(): string | undefined {
    return this.#running?.command;
  }

  /** How long the server has stood still during the running check. */
  get paused(): number {
    return this.#running ? this.#timing.pauses.since(this.#running.pauseMark).paused : 0;
  }

  /** The first look at it comes when half of `timeout` is left. */
  set(deadline: number, timeout: number): void {
    this.#deadline = deadline;
    this.wakeAt(deadline - timeout / 2);
  }

  wakeAt(time: number): void {
    this.#timing.agenda.set(this, time);
  }

  checkStarted(command: string): void {
    this.checkEnded();
    const [started, pauseMark] = [this.#timing.clock.now(), this.#timing.pauses.watch()];
    this.#running = { command, turn: this.turn, started, pauseMark };
  }

  /** Returns how long it ran, less the time that the server stood still. */
  checkEnded(): number | undefined {
    if (this.#running === undefined) return undefined;
    const took = this.#runningFor();
    this.#running = undefined;
    this.#timing.pauses.unwatch();
    return Math.max(Math.round(took), 0);
  }

  hangs(timeout: number): boolean {
    return this.#running !== undefined && this.#runningFor() >= Math.min(timeout / 10, CHECK_GRACE);
  }

  /** The deadline, or later while the client is owed a check. */
  lastMoment(history: History, timeout: number): number {
    const running = this.#running;
    const turn = running ? running.turn : this.turn;
    if (turn === undefined || isSuspect(history, turn)) return this.#deadline;
    const progress = running
      ? { started: running.started, ...this.#timing.pauses.since(running.pauseMark) }
      : { started: this.#timing.clock.now(), paused: 0, resumed: -Infinity };
    return lastMoment(this.#deadline, turn, progress, timeForCheck(history, timeout));
  }

  #runningFor(): number {
    return this.#timing.clock.now() - this.#running!.started - this.paused;
  }
}
