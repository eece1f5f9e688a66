/** Runs `notify_command` for events, away from the path of an unlock. */
import type { Clock } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import { pushBounded } from "../base/queue.ts";
import { printable } from "../base/text.ts";
import { Throttle } from "../base/throttle.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import type { EventName } from "../clients/events.ts";
import type { Log } from "../system/log.ts";
import type { Environment, Job } from "../system/shell.ts";
import type { AuditEntry } from "./entry.ts";

/** The limit of each queue: the routine one and the urgent one. */
export const MAX_QUEUED = 10_000;
const MAX_RUNNING = 4;
/** Commands run one after another, unless one takes longer than this. */
const OVERLAP_AFTER: number = SECOND;
/** The least time between two starts, which leaves the processors to the unlocks. */
const MIN_GAP = 20;
/** Each new event delays a routine start by this much, so that a boot storm is unlocked first. */
const GAP_PER_EVENT = 2;
const MAX_GAP = 250;
export const TIME_LIMIT: number = 30 * SECOND;
/** With more routine events than this queued, urgent ones overtake them. */
const BACKLOG = 20;

/** The events that come by the thousand after a power cut. */
const ROUTINE: readonly EventName[] = ["unlocked", "rejected", "unknown_key"];

type Notification = { readonly entry: AuditEntry; readonly url?: string; readonly number: number };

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

export class Notifier {
  dropped = 0;
  failed = 0;

  readonly #routine: Notification[] = [];
  readonly #urgent: Notification[] = [];
  readonly #running = new Set<Job>();
  #numbered = 0;
  #lastStart = -Infinity;
  #numberedAtLastStart = 0;
  #cancelTimer?: () => void;
  readonly #errors: Throttle;
  readonly #start: (env: Environment) => Job;
  readonly #clock: Clock;
  readonly #log: Log;

  constructor(start: (env: Environment) => Job, clock: Clock, log: Log) {
    this.#start = start;
    this.#clock = clock;
    this.#log = log;
    this.#errors = new Throttle(clock, { burst: 1, window: MINUTE });
  }

  get idle(): boolean {
    return this.#routine.length + this.#urgent.length + this.#running.size === 0;
  }

  /** `url` is the event's page in the web console. */
  notify(entry: AuditEntry, url?: string): void {
    const queue = ROUTINE.includes(entry.event) ? this.#routine : this.#urgent;
    if (pushBounded(queue, { entry, url, number: this.#numbered++ }, MAX_QUEUED)) {
      this.#reportError(
        "dropped",
        "notify_command cannot keep up, so the oldest events are dropped",
      );
    }
    if (queue.length === 1) this.#schedule();
  }

  stop(): void {
    this.#routine.length = this.#urgent.length = 0;
    this.#cancelTimer?.();
    for (const job of this.#running) job.end();
  }

  #schedule(): void {
    this.#cancelTimer?.();
    if (this.#running.size >= MAX_RUNNING) return;
    const gap = this.#running.size === 0 ? MIN_GAP : OVERLAP_AFTER;
    this.#cancelTimer = this.#clock.at(this.#lastStart + gap, () => this.#startNext());
  }

  #startNext(): void {
    const arrivals = this.#numbered - this.#numberedAtLastStart;
    const due = this.#lastStart + Math.min(MIN_GAP + GAP_PER_EVENT * arrivals, MAX_GAP);
    if (this.#urgent.length === 0 && this.#clock.now() < due) {
      this.#cancelTimer = this.#clock.at(due, () => this.#startNext());
      return;
    }
    const routineFirst =
      (this.#routine[0]?.number ?? Infinity) < (this.#urgent[0]?.number ?? Infinity);
    const overtake = this.#routine.length > BACKLOG && this.#urgent.length > 0;
    const next = (routineFirst && !overtake ? this.#routine : this.#urgent).shift();
    if (next === undefined) return;
    this.#lastStart = this.#clock.now();
    this.#numberedAtLastStart = this.#numbered;
    this.#run(next);
    this.#schedule();
  }

  async #run(notification: Notification): Promise<void> {
    const fail = (how: string): void =>
      this.#reportError("failed", `notify_command for ${notification.entry.event} ${how}`);
    const job = this.#start(environmentOf(notification));
    this.#running.add(job);
    const cancel = this.#clock.at(this.#clock.now() + TIME_LIMIT, () => job.end());
    try {
      const { code, signal, stderr } = await job.exit;
      if (signal !== undefined) {
        fail(`was ended by signal ${signal}; it has ${TIME_LIMIT / SECOND} s`);
      } else if (code !== 0) fail(`exited with status ${code}${stderr && `: ${stderr}`}`);
    } catch (error) {
      fail(`could not be started: ${reasonOf(error)}`);
    }
    cancel();
    this.#running.delete(job);
    this.#schedule();
  }

  #reportError(counter: "dropped" | "failed", message: string): void {
    this[counter]++;
    if (!this.#errors.admit(counter)) return;
    this.#log.error(`${message} (${this[counter]} ${counter} so far)`);
  }
}
