/**
 * Decides when each client's checker runs, within a limited number of slots.
 *
 * While slots are free, a checker may take as long as it likes. When they run out, clients in good
 * standing go first, and a checker that has hung, or that belongs to a suspect, gives way.
 */
import type { Client } from "../clients/client.ts";
import type { Cancel, Clock } from "../base/clock.ts";
import type { FleetEvent } from "../clients/events.ts";
import { type CheckResult, CRASHED } from "../clients/record.ts";
import { reasonOf } from "../base/errors.ts";
import type { Exit, Job } from "../system/shell.ts";
import { SECOND } from "../base/time.ts";
import { checkerCommand, type PathOf } from "./template.ts";

const MIN_INTERVAL = 100;
/** How long a checker keeps its slot against others, beyond twice what it last needed. */
const BASE_PATIENCE: number = 2 * SECOND;
const RETRY_AFTER_FAILED_START: number = 5 * SECOND;
const LOOK_AGAIN = 100;

type Plan = {
  cancel?: Cancel;
  next: number;
  patience: number;
  /** Its last check had to give way. */
  displaced: boolean;
};

type Run = { readonly job: Job; readonly started: number; readonly suspect: boolean };

export class Scheduler {
  readonly #plans = new Map<Client, Plan>();
  /** Both queues map a client to when its check was due, and keep the order of arrival. */
  readonly #trusted = new Map<Client, number>();
  readonly #suspects = new Map<Client, number>();
  readonly #running = new Map<Client, Run>();
  #turn?: { readonly at: number; readonly cancel: Cancel };
  readonly #clock: Clock;
  readonly #start: (command: string) => Job;
  readonly #slots: number;
  readonly #pathOf: PathOf;

  constructor(clock: Clock, start: (command: string) => Job, slots: number, pathOf: PathOf) {
    this.#pathOf = pathOf;
    this.#clock = clock;
    this.#start = start;
    this.#slots = slots;
  }

  get running(): number {
    return this.#running.size;
  }

  get queued(): number {
    return this.#trusted.size + this.#suspects.size;
  }

  /** Begins checking. The first run comes `fraction` of the way to the latest sensible moment. */
  admit(client: Client, fraction: number = Math.random()): void {
    if (!client.enabled) return;
    const now = this.#clock.now();
    const latest = Math.min(client.settings.interval, (client.deadline - now) / 2);
    this.#planNext(client, now + latest * fraction);
  }

  follow(event: FleetEvent): void {
    if (event.type === "added") this.admit(event.client);
    else if (event.type === "enabled") this.admit(event.client, 1);
    else if (event.type === "removed") this.#dismiss(event.client);
    else if (event.type === "property") {
      const { client, property } = event;
      if (property === "expires" && !client.enabled) this.#dismiss(client);
      if (property === "interval" && client.enabled) this.#tick(client, this.#clock.now());
    }
  }

  /** Runs the checker now, or as soon as there is a slot, unless it is running already. */
  checkNow(client: Client): void {
    if (this.#running.has(client)) return;
    if (this.#running.size < this.#slots) this.#run(client, this.#clock.now());
    else this.#enqueue(client, this.#clock.now());
  }

  stopCheck(client: Client): void {
    this.#trusted.delete(client);
    this.#suspects.delete(client);
    client.checkDue = this.#plans.get(client)?.next ?? Infinity;
    const run = this.#running.get(client);
    if (run === undefined) return;
    run.job.end();
    this.#vacate(client);
  }

  stop(): void {
    for (const client of [...this.#plans.keys(), ...this.#running.keys()]) this.#dismiss(client);
    this.#turn?.cancel();
  }

  #dismiss(client: Client): void {
    this.#plans.get(client)?.cancel?.();
    this.#plans.delete(client);
    this.stopCheck(client);
  }

  #planNext(client: Client, next: number): void {
    const plan = this.#plans.get(client) ?? { next, patience: BASE_PATIENCE, displaced: false };
    this.#plans.set(client, plan);
    plan.cancel?.();
    plan.next = next;
    plan.cancel = this.#clock.at(next, () => this.#tick(client, next));
    client.checkDue = this.#trusted.get(client) ?? (plan.displaced ? Infinity : next);
  }

  #tick(client: Client, due: number): void {
    if (!this.#running.has(client)) this.#enqueue(client, due);
    this.#planNext(client, this.#clock.now() + Math.max(client.settings.interval, MIN_INTERVAL));
  }

  #isSuspect(client: Client): boolean {
    return client.failing || this.#plans.get(client)?.displaced === true;
  }

  #enqueue(client: Client, due: number): void {
    if (this.#trusted.has(client) || this.#suspects.has(client)) return;
    (this.#isSuspect(client) ? this.#suspects : this.#trusted).set(client, due);
    this.#takeTurnIn(0);
  }

  #takeTurnIn(ms: number): void {
    const at = this.#clock.now() + ms;
    if (this.queued === 0 || (this.#turn !== undefined && this.#turn.at <= at)) return;
    this.#turn?.cancel();
    this.#turn = { at, cancel: this.#clock.at(at, () => this.#takeTurn()) };
  }

  /** Starts one checker. Starting a process blocks, so unlocks get their turn in between. */
  #takeTurn(): void {
    this.#turn = undefined;
    const [next] = this.#trusted.size > 0 ? this.#trusted : this.#suspects;
    if (next === undefined) return;
    if (this.#running.size >= this.#slots && !this.#makeRoom()) return this.#takeTurnIn(LOOK_AGAIN);
    this.#run(...next);
    this.#takeTurnIn(0);
  }

  #makeRoom(): boolean {
    const now = this.#clock.now();
    for (const [client, { started, suspect }] of this.#running) {
      const plan = this.#plans.get(client);
      const hung = now - started >= (plan?.patience ?? BASE_PATIENCE);
      if (!hung && !(suspect && this.#trusted.size > 0)) continue;
      this.stopCheck(client);
      if (plan !== undefined) {
        // It may be slow and not dead, so it goes round again, and is given longer.
        if (hung) plan.patience *= 2;
        plan.displaced = true;
        client.checkDue = Infinity;
        this.#enqueue(client, now);
      }
      return true;
    }
    return false;
  }

  #run(client: Client, due: number): void {
    this.stopCheck(client); // Leaves the queues.
    let command = client.settings.checker;
    let job: Job;
    try {
      job = this.#start(command = checkerCommand(client, this.#pathOf));
    } catch (error) {
      return this.#failedToStart(client, command, reasonOf(error));
    }
    const run = { job, started: this.#clock.now(), suspect: this.#isSuspect(client) };
    this.#running.set(client, run);
    client.checkStarted(command, run.suspect ? Infinity : due);
    job.exit.then((exit) =>
      this.#running.get(client) === run && this.#ended(client, run, command, exit)
    );
  }

  #failedToStart(client: Client, command: string, reason: string): void {
    const now = this.#clock.now();
    const wait = Math.min(RETRY_AFTER_FAILED_START, (client.deadline - now) / 2);
    const retry = now + Math.max(wait, MIN_INTERVAL);
    if (retry < (this.#plans.get(client)?.next ?? 0)) this.#planNext(client, retry);
    client.checkEnded({ command, status: CRASHED, stderr: `It could not be started: ${reason}` });
  }

  #ended(client: Client, run: Run, command: string, { code, signal, stderr }: Exit): void {
    const plan = this.#plans.get(client);
    if (plan !== undefined) {
      plan.displaced = false;
      if (code === 0) plan.patience = BASE_PATIENCE + 2 * (this.#clock.now() - run.started);
      client.checkDue = plan.next;
    }
    this.#vacate(client, {
      command,
      status: signal === undefined ? code : CRASHED,
      signal,
      stderr,
    });
  }

  #vacate(client: Client, result?: CheckResult): void {
    this.#running.delete(client);
    this.#takeTurnIn(0);
    client.checkEnded(result);
  }
}
