/**
 * Runs the checks that fall due, within a limited number of slots.
 *
 * While slots are free, a checker may take as long as it likes. When they run out, clients in good
 * standing go first, and a checker that has hung, or that belongs to a suspect, gives way.
 */
import type { Cancel, Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import { RETRY_AFTER_FAILED_START, timeForCheck } from "../clients/check-timing.ts";
import type { Client } from "../clients/client.ts";
import type { FleetEvent, Property } from "../clients/events.ts";
import { type CheckResult, CRASHED } from "../clients/history.ts";
import type { Check, CheckRunner } from "./check.ts";
import { Timetable } from "./timetable.ts";

/** How long a checker keeps its slot against others, beyond twice what it last needed. */
const BASE_PATIENCE: number = 2 * SECOND;
const LOOK_AGAIN = 100;
/** Beyond these, checks wait here, where the trusted go first and other commands are not held up. */
const MAX_UNBEGUN = 8;

type Run = {
  readonly check: Check;
  readonly due: number;
  /** Undefined while it waits to be started, which is not its fault. */
  started?: number;
  readonly suspect: boolean;
};

export class Scheduler {
  /** Both queues map a client to when its check was due, and keep the order of arrival. */
  readonly #trusted = new Map<Client, number>();
  readonly #suspects = new Map<Client, number>();
  readonly #running = new Map<Client, Run>();
  /** Those of the running that take a slot. */
  readonly #slotted = new Map<Client, Run>();
  /** Those whose last check had to give way, and how long they keep a slot next time. */
  readonly #gaveWay = new Map<Client, number>();
  /** Those whose check failed across a pause of the server, and is being done again. */
  readonly #repeating = new Set<Client>();
  /** For those whose check could not be started, when that last happened. */
  readonly #notStarted = new Map<Client, number>();
  /** How many processes have been asked for, and not started yet. */
  #unbegun = 0;
  #turn?: { readonly at: number; readonly cancel: Cancel };
  readonly #timetable: Timetable;
  readonly #clock: Clock;
  readonly #checks: CheckRunner;
  readonly #slots: number;

  constructor(clock: Clock, checks: CheckRunner, slots: number) {
    this.#clock = clock;
    this.#checks = checks;
    this.#slots = slots;
    this.#timetable = new Timetable(clock, {
      shares: (client) => checks.shares(client),
      planned: (client) => this.#announce(client),
      run: (client, due) => this.#enqueueUnlessRunning(client, due),
    });
  }

  get running(): number {
    return this.#running.size;
  }

  get queued(): number {
    return this.#trusted.size + this.#suspects.size;
  }

  start(clients: readonly Client[]): void {
    this.#timetable.expected = clients.length;
    // Checks that are evenly apart do not compete for processors, with each other or with unlocks.
    clients.forEach((client, at) => this.admit(client, (at + 0.5) / clients.length));
  }

  /** Begins checking. `fraction` places the first check in the time that there is for it. */
  admit(client: Client, fraction: number = Math.random()): void {
    if (!client.enabled) return;
    // If the server could not start its check before a restart, that may still be so.
    if (client.failing && client.history.lastCheck?.notStarted) {
      this.#notStarted.set(client, this.#clock.now());
    }
    this.#timetable.admit(client, fraction);
  }

  follow(event: FleetEvent): void {
    if (event.type === "property") this.#noticeChange(event.client, event.property);
    else if (event.type === "added") this.admit(event.client);
    else if (event.type === "removed") this.#dismiss(event.client);
    else if (event.type === "new_host_keys") this.#noticeMending(event.client);
    else if (event.type === "unlocked") this.#noticeReboot(event.client);
    else if (event.type === "check_wanted") {
      this.#enqueueUnlessRunning(event.client, this.#clock.now());
    }
  }

  /** Runs the checker now, or as soon as there is a slot, unless it is running already. */
  checkNow(client: Client): void {
    if (this.#running.has(client)) return;
    const due = Math.min(this.#queuedFor(client) ?? Infinity, this.#clock.now());
    if (this.#slotted.size < this.#slots) this.#run(client, due);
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
    for (const client of [...this.#timetable.clients, ...this.#running.keys()]) {
      this.#dismiss(client);
    }
    this.#turn?.cancel();
  }

  #noticeChange(client: Client, property: Property): void {
    if (property === "checker" || property === "host") this.#noticeMending(client);
    else if (property === "interval" && client.enabled) this.#timetable.tick(client);
    else if (property === "expires" && client.enabled) this.#timetable.expiryMoved(client);
    else if (property === "expires") this.#dismiss(client);
  }

  /** The old checker may hang or fail until the client expires, so the new one is tried at once. */
  #noticeMending(client: Client): void {
    const run = this.#running.get(client);
    if (!client.enabled || (run === undefined && !client.failing)) return;
    this.stopCheck(client);
    this.#gaveWay.delete(client);
    this.#enqueue(client, run?.due ?? this.#clock.now());
  }

  /** A check that hung as the machine went down would keep the next one from ever starting. */
  #noticeReboot(client: Client): void {
    const started = this.#running.get(client)?.started ?? Infinity;
    const hung =
      this.#clock.now() - started > timeForCheck(client.history, client.settings.timeout);
    if (hung) this.stopCheck(client);
  }

  #dismiss(client: Client): void {
    this.#timetable.dismiss(client);
    this.#gaveWay.delete(client);
    this.#repeating.delete(client);
    this.#notStarted.delete(client);
    this.stopCheck(client);
  }

  /** Tells the client of the check that is to come, which it may be owed. */
  #announce(client: Client, due: number | undefined = this.#queuedFor(client)): void {
    const planned = this.#timetable.dueOf(client);
    const gaveWay = this.#gaveWay.has(client);
    client.checkPlanned(planned === undefined ? undefined : { due: due ?? planned, gaveWay });
  }

  /** Its check will probably fail. It waits for the others, and nobody waits for it. */
  #isSuspect(client: Client): boolean {
    return client.failing || this.#gaveWay.has(client);
  }

  #queuedFor(client: Client): number | undefined {
    return this.#trusted.get(client) ?? this.#suspects.get(client);
  }

  #leaveQueues(client: Client): void {
    this.#trusted.delete(client);
    this.#suspects.delete(client);
  }

  #enqueueUnlessRunning(client: Client, due: number): void {
    if (!this.#running.has(client)) this.#enqueue(client, due);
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
    if (next === undefined || this.#unbegun >= MAX_UNBEGUN) return;
    if (this.#slotted.size >= this.#slots && !this.#makeRoom()) return this.#takeTurnIn(LOOK_AGAIN);
    this.#run(...next);
    this.#takeTurnIn(0);
  }

  #makeRoom(): boolean {
    const now = this.#clock.now();
    for (const [client, { started = now, suspect }] of this.#slotted) {
      const patience = this.#gaveWay.get(client) ??
        BASE_PATIENCE + 2 * (client.history.checkTook ?? 0);
      const hung = now - started - client.checkPaused >= patience;
      if (!hung && !(suspect && this.#trusted.size > 0)) continue;
      this.stopCheck(client);
      if (client.enabled) {
        // It may be slow and not dead, so it goes round again, and is given longer.
        this.#gaveWay.set(client, hung ? 2 * patience : patience);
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
    const run: Run = { check, due, suspect: this.#isSuspect(client) };
    if (check.begun) this.#awaitStart(run, check.begun);
    else run.started = this.#clock.now();
    this.#running.set(client, run);
    if (needsSlot) this.#slotted.set(client, run);
    this.#announce(client, due);
    client.checkStarted(check.command);
    check.result.then((result) => {
      if (this.#running.get(client) !== run) return;
      if ("notStarted" in result) this.#failedToStart(client, run, result.notStarted);
      else if ("again" in result) this.#repeat(client, run);
      else this.#ended(client, run, { command: check.command, ...result });
    });
  }

  async #awaitStart(run: Run, begun: Promise<unknown>): Promise<void> {
    this.#unbegun++;
    await begun;
    this.#unbegun--;
    run.started = this.#clock.now();
    this.#takeTurnIn(0);
  }

  #failedToStart(client: Client, { due, check: { command } }: Run, reason: string): void {
    const now = this.#clock.now();
    const unableSince = this.#notStarted.get(client) ?? Math.min(due, now);
    this.#notStarted.set(client, now);
    const stderr = `It could not be started: ${reason}`;
    const result = { command, status: CRASHED, stderr, notStarted: true };
    this.#vacate(client, result, unableSince);
    const left = client.deadline - now;
    this.#timetable.retryWithin(client, Math.min(RETRY_AFTER_FAILED_START, left / 2));
  }

  #ended(client: Client, run: Run, result: CheckResult): void {
    const failed = result.status !== 0;
    this.#notStarted.delete(client);
    // Its own time limit may have run out while everything stood still.
    if (!this.#repeating.delete(client) && failed && !run.suspect && client.checkPaused > 0) {
      this.#repeating.add(client);
      return this.#repeat(client, run);
    }
    this.#gaveWay.delete(client);
    if (failed) this.#timetable.checkFailed(client);
    this.#vacate(client, result);
  }

  #repeat(client: Client, { due }: Run): void {
    this.#vacate(client);
    this.#enqueue(client, due);
  }

  #vacate(client: Client, result?: CheckResult, unableSince?: number): void {
    this.#running.delete(client);
    this.#slotted.delete(client);
    this.#announce(client);
    this.#takeTurnIn(0);
    client.checkEnded(result, unableSince);
  }
}
