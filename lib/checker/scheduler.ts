/**
 * Decides when each client's checker runs, within a limited number of slots.
 *
 * While slots are free, a checker may take as long as it likes. When they run out, clients in good
 * standing go first, and a checker that has hung, or that belongs to a suspect, gives way.
 */
import type { Cancel, Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import type { Client } from "../clients/client.ts";
import type { FleetEvent, Property } from "../clients/events.ts";
import { type CheckResult, CRASHED } from "../clients/record.ts";
import { comesLate, isSuspect, slack, timeForCheck } from "../clients/standing.ts";
import type { Check, Checks } from "./check.ts";

const MIN_INTERVAL = 100;
/** How long a checker keeps its slot against others, beyond twice what it last needed. */
const BASE_PATIENCE: number = 2 * SECOND;
const RETRY_AFTER_FAILED_START: number = 5 * SECOND;
/** About so many checks that can share a process fall due together. */
const SHARERS = 200;
const LOOK_AGAIN = 100;
/** A client that fails its extra checks gets no more of them with less than this left. */
const LAST_TRY: number = SECOND;

type Plan = {
  cancel?: Cancel;
  /** When the next check starts, and when it ought to, which is earlier if time is short. */
  next: number;
  due: number;
  patience: number;
  gaveWay: boolean;
  /** Its interval is too long for the time that it has left, so checks come sooner. */
  hurried: boolean;
  /** Its last check failed across a pause of the server, and is being done again. */
  repeating: boolean;
};

type Run = {
  readonly check: Check;
  readonly due: number;
  readonly started: number;
  readonly suspect: boolean;
};

export class Scheduler {
  readonly #plans = new Map<Client, Plan>();
  /** Both queues map a client to when its check was due, and keep the order of arrival. */
  readonly #trusted = new Map<Client, number>();
  readonly #suspects = new Map<Client, number>();
  readonly #running = new Map<Client, Run>();
  /** Those of the running that take a slot. */
  readonly #slotted = new Map<Client, Run>();
  #turn?: { readonly at: number; readonly cancel: Cancel };
  #fleetAtStart = 0;
  readonly #clock: Clock;
  readonly #checks: Checks;
  readonly #slots: number;

  constructor(clock: Clock, checks: Checks, slots: number) {
    this.#clock = clock;
    this.#checks = checks;
    this.#slots = slots;
  }

  get running(): number {
    return this.#running.size;
  }

  get queued(): number {
    return this.#trusted.size + this.#suspects.size;
  }

  start(clients: readonly Client[]): void {
    this.#fleetAtStart = clients.length;
    for (const client of clients) this.admit(client);
  }

  /** Begins checking. The first run comes `fraction` of the way to the latest sensible moment. */
  admit(client: Client, fraction: number = Math.random()): void {
    if (!client.enabled) return;
    const spare = client.deadline - this.#clock.now() - this.#needs(client);
    this.#planInTime(client, Math.min(client.settings.interval, Math.max(spare / 2, 0)) * fraction);
    this.#plans.get(client)!.hurried = this.#comesLate(client, client.settings.interval);
  }

  follow(event: FleetEvent): void {
    if (event.type === "added") this.admit(event.client);
    else if (event.type === "removed") this.#dismiss(event.client);
    else if (event.type === "new_host_keys" && event.client.enabled) {
      this.#noticeMending(event.client);
    } else if (event.type === "property") this.#noticeChange(event.client, event.property);
  }

  /** Runs the checker now, or as soon as there is a slot, unless it is running already. */
  checkNow(client: Client): void {
    if (this.#running.has(client)) return;
    const due = Math.min(this.#queuedFor(client) ?? Infinity, this.#clock.now());
    if (this.#slotted.size < this.#slots || !this.#checks.needsSlot(client)) this.#run(client, due);
    else this.#enqueue(client, due);
  }

  stopCheck(client: Client): void {
    this.#leaveQueues(client);
    this.#announce(client);
    const run = this.#running.get(client);
    if (run === undefined) return;
    run.check.end();
    this.#vacate(client);
  }

  stop(): void {
    for (const client of [...this.#plans.keys(), ...this.#running.keys()]) this.#dismiss(client);
    this.#turn?.cancel();
  }

  #noticeChange(client: Client, property: Property): void {
    if (property === "expires" && !client.enabled) this.#dismiss(client);
    if (!client.enabled) return;
    if (property === "expires") this.#noticeNewExpiry(client);
    else if (property === "interval") this.#tick(client, this.#clock.now());
    else if (property === "checker" || property === "host") this.#noticeMending(client);
  }

  /** Whatever moves an expiry, a check comes in time. */
  #noticeNewExpiry(client: Client): void {
    const now = this.#clock.now();
    const plan = this.#plans.get(client);
    const wait = plan === undefined ? client.settings.interval : plan.next - now;
    const hurried = this.#comesLate(client, wait);
    if (hurried) this.#planInTime(client, slack(client.deadline - now, client.history));
    else if (plan === undefined) this.#planInTime(client, wait);
    this.#plans.get(client)!.hurried = hurried;
  }

  /** The old checker may hang or fail until the client expires, so the new one is tried at once. */
  #noticeMending(client: Client): void {
    const run = this.#running.get(client);
    if (run === undefined && !client.failing) return;
    this.stopCheck(client);
    const plan = this.#plans.get(client);
    if (plan !== undefined) plan.gaveWay = false;
    this.#enqueue(client, run?.due ?? this.#clock.now());
  }

  #comesLate({ deadline, history, settings }: Client, wait: number): boolean {
    return comesLate(wait, deadline - this.#clock.now(), history, settings.timeout);
  }

  #needs({ history, settings }: Client): number {
    return timeForCheck(history, settings.timeout);
  }

  #dismiss(client: Client): void {
    this.#plans.get(client)?.cancel?.();
    this.#plans.delete(client);
    this.stopCheck(client);
  }

  /** The time in `wait`, or a little before it where that lets checks share a process. */
  #moment(client: Client, wait: number, soonest: number): number {
    const now = this.#clock.now();
    const fleet = Math.max(this.#plans.size, this.#fleetAtStart);
    const grain = client.settings.interval /
      2 ** Math.max(Math.ceil(Math.log2(fleet / SHARERS)), 1);
    const early = grain > 0 && wait >= grain && this.#checks.shares?.(client)
      ? (now + wait) % grain
      : 0;
    return now + Math.max(wait - early, soonest);
  }

  /** Plans a check that is to have all the time that it needs, however little is left. */
  #planInTime(client: Client, wait: number): void {
    const next = this.#moment(client, wait, Math.min(MIN_INTERVAL, client.settings.timeout / 4));
    this.#plan(client, next, Math.min(next, client.deadline - this.#needs(client)));
  }

  #plan(client: Client, next: number, due: number = next): void {
    const plan = this.#plans.get(client) ??
      { next, due, patience: BASE_PATIENCE, gaveWay: false, hurried: false, repeating: false };
    this.#plans.set(client, plan);
    plan.cancel?.();
    plan.next = next;
    plan.due = due;
    plan.cancel = this.#clock.at(next, () => this.#tick(client, plan.due));
    this.#announce(client);
  }

  /** Tells the client of the check that is to come, which it may be owed. */
  #announce(client: Client, due: number | undefined = this.#queuedFor(client)): void {
    const plan = this.#plans.get(client);
    client.checkPlanned(plan && { due: due ?? plan.due, gaveWay: plan.gaveWay });
  }

  #tick(client: Client, due: number): void {
    this.#plan(client, this.#moment(client, client.settings.interval, MIN_INTERVAL));
    if (!this.#running.has(client)) this.#enqueue(client, due);
  }

  #isSuspect(client: Client): boolean {
    return isSuspect(client.history, this.#plans.get(client) ?? { gaveWay: false });
  }

  #queuedFor(client: Client): number | undefined {
    return this.#trusted.get(client) ?? this.#suspects.get(client);
  }

  #leaveQueues(client: Client): void {
    this.#trusted.delete(client);
    this.#suspects.delete(client);
  }

  #enqueue(client: Client, due: number): void {
    if (this.#queuedFor(client) !== undefined) return;
    if (!this.#checks.needsSlot(client)) return this.#run(client, due);
    (this.#isSuspect(client) ? this.#suspects : this.#trusted).set(client, due);
    this.#announce(client);
    this.#takeTurnIn(0);
  }

  #takeTurnIn(ms: number): void {
    if (this.queued === 0) return;
    const at = this.#clock.now() + ms;
    if (this.#turn !== undefined && this.#turn.at <= at) return;
    this.#turn?.cancel();
    this.#turn = { at, cancel: this.#clock.at(at, () => this.#takeTurn()) };
  }

  /** Starts one checker, so that unlocks get their turn in between. */
  #takeTurn(): void {
    this.#turn = undefined;
    const [next] = this.#trusted.size > 0 ? this.#trusted : this.#suspects;
    if (next === undefined) return;
    if (this.#slotted.size >= this.#slots && !this.#makeRoom()) return this.#takeTurnIn(LOOK_AGAIN);
    this.#run(...next);
    this.#takeTurnIn(0);
  }

  #makeRoom(): boolean {
    const now = this.#clock.now();
    for (const [client, { started, suspect }] of this.#slotted) {
      const plan = this.#plans.get(client);
      const hung = now - started - client.checkPaused >= (plan?.patience ?? BASE_PATIENCE);
      if (!hung && !(suspect && this.#trusted.size > 0)) continue;
      this.stopCheck(client);
      if (plan !== undefined) {
        // It may be slow and not dead, so it goes round again, and is given longer.
        if (hung) plan.patience *= 2;
        plan.gaveWay = true;
        this.#enqueue(client, now);
      }
      return true;
    }
    return false;
  }

  #run(client: Client, due: number): void {
    this.#leaveQueues(client);
    const needsSlot = this.#checks.needsSlot(client);
    const check = this.#checks.start(client);
    const run = { check, due, started: this.#clock.now(), suspect: this.#isSuspect(client) };
    this.#running.set(client, run);
    if (needsSlot) this.#slotted.set(client, run);
    this.#announce(client, due);
    client.checkStarted(check.command);
    check.result.then((result) => {
      if (this.#running.get(client) !== run) return;
      if ("notStarted" in result) this.#failedToStart(client, check.command, result.notStarted);
      else if ("again" in result) this.#repeat(client, run);
      else this.#ended(client, run, { command: check.command, ...result });
    });
  }

  #failedToStart(client: Client, command: string, reason: string): void {
    const left = client.deadline - this.#clock.now();
    this.#retryWithin(client, Math.min(RETRY_AFTER_FAILED_START, left / 2));
    this.#vacate(client, {
      command,
      status: CRASHED,
      stderr: `It could not be started: ${reason}`,
    });
  }

  #retryWithin(client: Client, wait: number): void {
    const retry = this.#clock.now() + Math.max(wait, MIN_INTERVAL);
    if (retry < (this.#plans.get(client)?.next ?? 0)) this.#plan(client, retry);
  }

  #ended(client: Client, run: Run, result: CheckResult): void {
    const plan = this.#plans.get(client);
    if (plan === undefined) return this.#vacate(client, result);
    const now = this.#clock.now();
    // Its own time limit may have run out while everything stood still.
    plan.repeating = result.status !== 0 && !run.suspect && !plan.repeating &&
      client.checkPaused > 0;
    if (plan.repeating) return this.#repeat(client, run);
    plan.gaveWay = false;
    const left = client.deadline - now;
    if (result.status === 0) plan.patience = BASE_PATIENCE + 2 * (now - run.started);
    else if (plan.hurried && left >= LAST_TRY) {
      this.#retryWithin(client, slack(left, client.history));
    }
    this.#vacate(client, result);
  }

  #repeat(client: Client, { due }: Run): void {
    this.#vacate(client);
    this.#enqueue(client, due);
  }

  #vacate(client: Client, result?: CheckResult): void {
    this.#running.delete(client);
    this.#slotted.delete(client);
    this.#announce(client);
    this.#takeTurnIn(0);
    client.checkEnded(result);
  }
}
