/** Runs `notify_command` for events, away from the path of an unlock. */
import type { Cancel, Clock } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import { printable } from "../base/text.ts";
import { Throttle } from "../base/throttle.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import type { EventName } from "../clients/events.ts";
import type { Log } from "../system/log.ts";
import type { Environment, Exit, Job } from "../system/shell.ts";
import type { AuditEntry } from "./entry.ts";
import { Lane, MIN_GAP } from "./notify-lane.ts";

/** The limit of each queue: the routine one and the urgent one. */
export const MAX_QUEUED = 10_000;
/** Each new event delays a routine start by this much, so that a boot storm is unlocked first. */
const GAP_PER_EVENT = 2;
const MAX_GAP = 250;
export const TIME_LIMIT: number = 30 * SECOND;
/** With more routine events than this queued, urgent ones overtake them. */
const BACKLOG = 20;
/** The delay before a request's notification is retried. It doubles with each failure. */
const FIRST_RETRY: number = SECOND;
export const LONGEST_RETRY: number = 16 * SECOND;
/**
 * While a request is undelivered, other events wait for this much of each minute. That lets the
 * receiver's rate limit recover before a retry, and yet a request that always fails blocks nothing.
 */
export const HOLD: number = 20 * SECOND;

/** The events that come by the thousand after a power cut. */
const ROUTINE: readonly EventName[] = ["unlocked", "rejected", "unknown_key"];

type Notification = { readonly entry: AuditEntry; readonly url?: string; readonly number: number };

/** A request for approval that still waits, and for which the command has not yet succeeded. */
type Undelivered = { readonly notification: Notification; failures: number; cancelRetry?: Cancel };

function environmentOf({ entry, url }: Notification): Environment {
  const { event, client, key_id, address, reason, detail, user, server, request, count } = entry;
  return {
    MANDOS_EVENT: event,
    MANDOS_CLIENT: client ?? "",
    MANDOS_KEY_ID: key_id ?? "",
    MANDOS_ADDRESS: address ?? "",
    MANDOS_REASON: printable(reason ?? ""),
    MANDOS_DETAIL: printable(detail ?? ""),
    MANDOS_USER: printable(user ?? ""),
    MANDOS_SERVER: printable(server ?? ""),
    MANDOS_REQUEST: request ?? "",
    MANDOS_COUNT: String(count ?? 1),
    ...(url === undefined ? {} : { MANDOS_URL: url }),
  };
}

function faultOf({ code, signal, stderr }: Exit): string | undefined {
  if (signal !== undefined) return `was ended by signal ${signal}; it has ${TIME_LIMIT / SECOND} s`;
  return code === 0 ? undefined : `exited with status ${code}${stderr && `: ${stderr}`}`;
}

export class Notifier {
  dropped = 0;
  failed = 0;

  readonly #routine: Notification[] = [];
  readonly #urgent: Notification[] = [];
  /** By the request's id. */
  readonly #undelivered = new Map<string, Undelivered>();
  /** The start of the first minute of which other events wait for `HOLD`. */
  #holdStart = -Infinity;
  /** Those of `#undelivered` that are ready to run, in order. */
  readonly #ready = new Set<Undelivered>();
  readonly #running = new Set<Job>();
  #numbered = 0;
  #numberedAtLastStart = 0;
  /** Requests have a lane of their own, so that other commands that hang cannot hold one up. */
  readonly #requestLane: Lane;
  readonly #eventLane: Lane;
  readonly #errors: Throttle;
  readonly #start: (env: Environment) => Job;
  readonly #clock: Clock;
  readonly #log: Log;

  constructor(start: (env: Environment) => Job, clock: Clock, log: Log) {
    this.#start = start;
    this.#clock = clock;
    this.#log = log;
    this.#errors = new Throttle(clock, { burst: 1, window: MINUTE });
    this.#requestLane = new Lane({
      due: () => this.#ready.size > 0 ? clock.now() : undefined,
      runNext: () => this.#runRequest(),
    }, clock);
    this.#eventLane = new Lane({
      due: (lastStart) => this.#eventDue(lastStart),
      runNext: () => this.#runEvent(),
    }, clock);
  }

  get idle(): boolean {
    return this.#routine.length + this.#urgent.length + this.#ready.size + this.#running.size === 0;
  }

  /** `url` is the event's page in the web console. */
  notify(entry: AuditEntry, url?: string): void {
    const notification = { entry, url, number: this.#numbered++ };
    if (entry.event !== "need_approval" || entry.request === undefined) {
      return this.#enqueue(notification);
    }
    const now = this.#clock.now();
    // Requests that end undelivered, one after another, must not each begin a hold.
    if (this.#undelivered.size === 0 && now - this.#holdStart >= MINUTE) this.#holdStart = now;
    const request = { notification, failures: 0 };
    this.#undelivered.set(entry.request, request);
    this.#makeReady(request);
  }

  /** The request with this id waits no longer, so it loses its priority and is not retried. */
  requestEnded(id: string): void {
    const request = this.#undelivered.get(id);
    if (request === undefined) return;
    const neverRun = this.#ready.has(request) && request.failures === 0;
    this.#forget(id);
    if (neverRun) this.#enqueue(request.notification);
  }

  stop(): void {
    this.#routine.length = this.#urgent.length = 0;
    for (const id of this.#undelivered.keys()) this.#forget(id);
    this.#requestLane.wake();
    this.#eventLane.wake();
    for (const job of this.#running) job.end();
  }

  #enqueue(notification: Notification): void {
    const queue = ROUTINE.includes(notification.entry.event) ? this.#routine : this.#urgent;
    // A request that has ended joins late, and must still come before its answer.
    const place = queue.findLastIndex(({ number }) => number < notification.number) + 1;
    queue.splice(place, 0, notification);
    if (queue.length > MAX_QUEUED) {
      queue.shift();
      this.#reportError(
        "dropped",
        "notify_command cannot keep up, so the oldest events are dropped",
      );
    }
    if (queue.length === 1) this.#eventLane.wake();
  }

  #eventDue(lastStart: number): number | undefined {
    if (this.#routine.length + this.#urgent.length === 0) return undefined;
    const now = this.#clock.now();
    const intoMinute = (now - this.#holdStart) % MINUTE;
    if (this.#undelivered.size > 0 && intoMinute < HOLD) return now - intoMinute + HOLD;
    if (this.#urgent.length > 0) return now;
    const arrivals = this.#numbered - this.#numberedAtLastStart;
    return lastStart + Math.min(MIN_GAP + GAP_PER_EVENT * arrivals, MAX_GAP);
  }

  async #runEvent(): Promise<void> {
    const routineFirst =
      (this.#routine[0]?.number ?? Infinity) < (this.#urgent[0]?.number ?? Infinity);
    const overtake = this.#routine.length > BACKLOG && this.#urgent.length > 0;
    this.#numberedAtLastStart = this.#numbered;
    await this.#run((routineFirst && !overtake ? this.#routine : this.#urgent).shift()!);
  }

  #makeReady(request: Undelivered): void {
    this.#ready.add(request);
    this.#requestLane.wake();
  }

  async #runRequest(): Promise<void> {
    const request = this.#ready.values().next().value!;
    const id = request.notification.entry.request!;
    this.#ready.delete(request);
    if (await this.#run(request.notification)) {
      this.#forget(id);
      if (this.#undelivered.size === 0) this.#holdStart = -Infinity;
    }
    if (!this.#undelivered.has(id)) return;
    const delay = Math.min(FIRST_RETRY * 2 ** request.failures++, LONGEST_RETRY);
    request.cancelRetry = this.#clock.at(this.#clock.now() + delay, () => this.#makeReady(request));
  }

  #forget(id: string): void {
    const request = this.#undelivered.get(id);
    if (request === undefined) return;
    request.cancelRetry?.();
    this.#ready.delete(request);
    this.#undelivered.delete(id);
    this.#eventLane.wake();
  }

  /** Whether the command succeeded. */
  async #run(notification: Notification): Promise<boolean> {
    const job = this.#start(environmentOf(notification));
    this.#running.add(job);
    const cancel = this.#clock.at(this.#clock.now() + TIME_LIMIT, () => job.end());
    const fault = await job.exit.then(
      faultOf,
      (error) => `could not be started: ${reasonOf(error)}`,
    );
    cancel();
    this.#running.delete(job);
    if (fault === undefined) return true;
    this.#reportError("failed", `notify_command for ${notification.entry.event} ${fault}`);
    return false;
  }

  #reportError(counter: "dropped" | "failed", message: string): void {
    this[counter]++;
    if (!this.#errors.admit(counter)) return;
    this.#log.error(`${message} (${this[counter]} ${counter} so far)`);
  }
}
