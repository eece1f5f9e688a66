/** The timer that acts on a client's deadline, and the check that may yet move the deadline. */
import { Agenda } from "../base/agenda.ts";
import type { Clock } from "../base/clock.ts";
import type { Timed } from "../base/timer-queue.ts";
import { CHECK_GRACE, lastMoment, type PlannedCheck } from "./check-timing.ts";
import { Pauses } from "./pauses.ts";

type Running = {
  readonly command: string;
  readonly planned?: PlannedCheck;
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
  planned?: PlannedCheck;

  #running?: Running;
  readonly #timing: Timing;

  constructor(timing: Timing, readonly owner: { expireIfDue(): void }) {
    this.#timing = timing;
  }

  get runningChecker(): string | undefined {
    return this.#running?.command;
  }

  /** How long the server has stood still during the running check. */
  get paused(): number {
    return this.#running ? this.#timing.pauses.since(this.#running.pauseMark).paused : 0;
  }

  wakeAt(time: number): void {
    this.#timing.agenda.set(this, time);
  }

  checkStarted(command: string): void {
    this.checkEnded();
    const [started, pauseMark] = [this.#timing.clock.now(), this.#timing.pauses.watch()];
    this.#running = { command, planned: this.planned, started, pauseMark };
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

  /** `deadline`, or later while the client is owed a check that `needs` so long. */
  lastMoment(deadline: number, needs: number): number {
    const running = this.#running;
    const planned = running ? running.planned : this.planned;
    if (planned === undefined || planned.gaveWay) return deadline;
    const progress = running
      ? { started: running.started, ...this.#timing.pauses.since(running.pauseMark) }
      : { started: this.#timing.clock.now(), paused: 0, resumed: -Infinity };
    return lastMoment(deadline, planned, progress, needs);
  }

  #runningFor(): number {
    return this.#timing.clock.now() - this.#running!.started - this.paused;
  }
}
