/** When each enabled client's next check falls due. */
import { Agenda } from "../base/agenda.ts";
import type { Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import type { Timed } from "../base/timer-queue.ts";
import { comesLate, slack, timeForCheck } from "../clients/check-timing.ts";
import type { Client } from "../clients/client.ts";

const MIN_INTERVAL = 100;
/** About so many checks that can share a process fall due together. */
const SHARERS = 200;
/** A client that fails its extra checks gets no more of them with less than this left. */
const LAST_TRY: number = SECOND;

/** The next check starts at `wakesAt`. */
type Plan = Timed & {
  readonly client: Client;
  /** When it ought to start, which is earlier if time is short. */
  due: number;
  /** Its interval is too long for the time that it has left, so checks come sooner. */
  hurried: boolean;
};

export type Runner = {
  shares(client: Client): boolean;
  /** Its next check has been moved. */
  planned(client: Client): void;
  /** The time has come for a check that was `due` then. The next one has been planned. */
  run(client: Client, due: number): void;
};

export class Timetable {
  /** The size of a fleet that is still being admitted. */
  expected = 0;
  readonly #plans = new Map<Client, Plan>();
  readonly #agenda: Agenda<Plan>;
  readonly #clock: Clock;
  readonly #runner: Runner;

  constructor(clock: Clock, runner: Runner) {
    this.#agenda = new Agenda(clock, ({ client, due }) => this.tick(client, due));
    this.#clock = clock;
    this.#runner = runner;
  }

  get clients(): Client[] {
    return [...this.#plans.keys()];
  }

  dueOf(client: Client): number | undefined {
    return this.#plans.get(client)?.due;
  }

  /** The first check comes `fraction` of the way to the latest sensible moment. */
  admit(client: Client, fraction: number): void {
    const { interval } = client.settings;
    const spare = this.#left(client) - this.#needs(client);
    const plan = this.#planInTime(client, Math.min(interval, Math.max(spare / 2, 0)) * fraction);
    plan.hurried = this.#comesLate(client, interval);
  }

  dismiss(client: Client): void {
    const plan = this.#plans.get(client);
    if (plan) this.#agenda.set(plan, Infinity);
    this.#plans.delete(client);
  }

  /** Whatever moves an expiry, a check comes in time. */
  expiryMoved(client: Client): void {
    let plan = this.#plans.get(client);
    const wait = plan === undefined ? client.settings.interval : plan.wakesAt - this.#clock.now();
    const hurried = this.#comesLate(client, wait);
    if (hurried) plan = this.#planInTime(client, slack(this.#left(client), client.history));
    (plan ?? this.#planInTime(client, wait)).hurried = hurried;
  }

  checkFailed(client: Client): void {
    const left = this.#left(client);
    if (!this.#plans.get(client)?.hurried || left < LAST_TRY) return;
    this.retryWithin(client, slack(left, client.history));
  }

  retryWithin(client: Client, wait: number): void {
    const retry = this.#clock.now() + Math.max(wait, MIN_INTERVAL);
    if (retry < (this.#plans.get(client)?.wakesAt ?? 0)) this.#plan(client, retry);
  }

  /** Checks now, and at the interval from now on. */
  tick(client: Client, due: number = this.#clock.now()): void {
    this.#plan(client, this.#moment(client, client.settings.interval, MIN_INTERVAL));
    this.#runner.run(client, due);
  }

  #left({ deadline }: Client): number {
    return deadline - this.#clock.now();
  }

  #needs({ history, settings }: Client): number {
    return timeForCheck(history, settings.timeout);
  }

  #comesLate(client: Client, wait: number): boolean {
    return comesLate(wait, this.#left(client), client.history, client.settings.timeout);
  }

  /** The time in `wait`, or a little before it where that lets checks share a process. */
  #moment(client: Client, wait: number, soonest: number): number {
    const now = this.#clock.now();
    const groups = Math.max(this.#plans.size, this.expected) / SHARERS;
    const grain = client.settings.interval / 2 ** Math.max(Math.ceil(Math.log2(groups)), 1);
    const aligned = grain > 0 && wait >= grain && this.#runner.shares(client);
    return now + Math.max(aligned ? wait - (now + wait) % grain : wait, soonest);
  }

  /** Plans a check that is to have all the time that it needs, however little is left. */
  #planInTime(client: Client, wait: number): Plan {
    const next = this.#moment(client, wait, Math.min(MIN_INTERVAL, client.settings.timeout / 4));
    return this.#plan(client, next, Math.min(next, client.deadline - this.#needs(client)));
  }

  #plan(client: Client, next: number, due: number = next): Plan {
    const plan = this.#plans.get(client) ??
      { wakesAt: next, position: 0, client, due, hurried: false };
    this.#plans.set(client, plan);
    plan.due = due;
    this.#agenda.set(plan, next);
    this.#runner.planned(client);
    return plan;
  }
}
