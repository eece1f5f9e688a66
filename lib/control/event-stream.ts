/**
 * The stream behind `/v1/events`. A slow subscriber's backlog is bounded: it may miss events, but
 * it always gets the latest state of each client that changed.
 */
import type { Client } from "../clients/client.ts";
import type { FleetEvent } from "../clients/events.ts";
import { keyIdOf } from "../clients/lock-table.ts";
import { slicesOf } from "../net/pace.ts";
import { entryOf, entryText } from "../report/entry.ts";
import { checkText } from "../report/narrate.ts";
import { atMost, delay } from "../system/clock.ts";
import { type Ending, type Extra, type StreamEvent } from "./api.ts";
import { Refused } from "./backend.ts";
import type { Control } from "./control.ts";
import { timeView } from "./views.ts";

export const MAX_STREAMS = 16;
/** The longest backlog, in characters. Further events are only counted. */
const MAX_BACKLOG: number = 2 * 2 ** 20;
/** How long an event waits for others that can be sent with it. */
const BATCH_DELAY = 50;

const lineOf = (event: StreamEvent): string => `${JSON.stringify(event)}\n`;

/** The events that a subscriber gets only if it asks for one of these extras. */
function extrasFor(event: FleetEvent): readonly Extra[] | undefined {
  if (event.type === "request_ended") return ["endings"];
  if (event.type === "check_started") return ["checks"];
  if (event.type !== "check_finished") return undefined;
  return event.result.status === 0 ? ["checks"] : ["checks", "failures"];
}

class Subscriber {
  lines = "";
  missed = 0;
  /** The names of the clients whose state must be sent. */
  changed = new Set<string>();
  requestsChanged = false;
  #pending: PromiseWithResolvers<true> = Promise.withResolvers();
  readonly wantsState: boolean;

  constructor(readonly extras: readonly Extra[], readonly pingInterval: number) {
    this.wantsState = extras.includes("state") || extras.includes("list");
  }

  add(line: string): void {
    if (this.missed > 0 || this.lines.length > MAX_BACKLOG) this.missed++;
    else this.lines += line;
    this.wake();
  }

  markChanged(clients: readonly Client[], requests: boolean): void {
    if (!this.wantsState) return;
    for (const { name } of clients) this.changed.add(name);
    this.requestsChanged ||= requests;
    this.wake();
  }

  wake(): void {
    this.#pending.resolve(true);
  }

  /** Waits for something to send. False if a ping is due first. */
  async wait(): Promise<boolean> {
    if (!await atMost(this.pingInterval, this.#pending.promise)) return false;
    await delay(BATCH_DELAY);
    this.#pending = Promise.withResolvers();
    return true;
  }
}

export class EventStreams {
  readonly #subscribers = new Set<Subscriber>();
  readonly #control: Control;

  constructor(control: Control) {
    this.#control = control;
    control.backend.listen((event) => this.#follow(event));
    control.views.onWaitersElsewhere((clients) => {
      for (const subscriber of this.#subscribers) subscriber.markChanged(clients, true);
    });
    // A lock that joins a stronger one changes the client's `locks`, and causes no event.
    const { registry } = control.backend;
    registry.lockOuts.table.listen((subject, before) => {
      for (const subscriber of this.#subscribers) {
        const locks = [...before.locks, ...registry.lockOuts.table.get(subject).locks];
        const named = locks.flatMap(({ name }) => registry.byName(name) ?? []);
        const holders = keyIdOf(subject) === "" ? [] : registry.holdersOf(subject);
        if (locks.length > 0) subscriber.markChanged([...holders, ...named], false);
      }
    });
  }

  /** Gives lines of JSON until `ended` is aborted. The caller must abort it, to free the place. */
  open(extras: readonly Extra[], pingInterval: number, ended: AbortSignal): AsyncGenerator<string> {
    if (this.#subscribers.size >= MAX_STREAMS) {
      throw new Refused(503, `${MAX_STREAMS} streams of events are open already`);
    }
    const subscriber = new Subscriber(extras, pingInterval);
    if (!ended.aborted) this.#subscribers.add(subscriber);
    ended.addEventListener("abort", () => {
      this.#subscribers.delete(subscriber);
      subscriber.wake();
    });
    return this.#stream(subscriber, ended);
  }

  async *#stream(subscriber: Subscriber, ended: AbortSignal): AsyncGenerator<string> {
    yield lineOf({ event: "hello", instance: this.#control.identity.instance });
    if (subscriber.extras.includes("list")) {
      yield* this.#states(this.#control.backend.registry.all().map(({ name }) => name));
      yield this.#requests() + lineOf({ event: "listed" });
    }
    while (!ended.aborted) {
      if (!await subscriber.wait()) yield lineOf({ event: "ping" });
      const { lines, missed, changed, requestsChanged } = subscriber;
      Object.assign(subscriber, {
        lines: "",
        missed: 0,
        changed: new Set(),
        requestsChanged: false,
      });
      yield missed > 0 ? lines + lineOf({ event: "missed", count: missed }) : lines;
      yield* this.#states([...changed]);
      if (requestsChanged) yield this.#requests();
    }
  }

  async *#states(names: readonly string[]): AsyncGenerator<string> {
    const { backend: { registry }, views } = this.#control;
    for await (const slice of slicesOf(names, 100)) {
      yield slice.map((name) => {
        const client = registry.byName(name);
        return lineOf({
          event: "state",
          client: name,
          state: client ? views.client(client) : null,
        });
      }).join("");
    }
  }

  #requests(): string {
    const { views } = this.#control;
    return lineOf({ event: "requests", requests: views.waiting().map((it) => views.request(it)) });
  }

  #follow(event: FleetEvent): void {
    if (this.#subscribers.size === 0) return;
    const needs = extrasFor(event);
    const requests = this.#changesRequests(event);
    let line: string | undefined;
    for (const subscriber of this.#subscribers) {
      if ("client" in event) subscriber.markChanged([event.client], requests);
      if (needs && !needs.some((extra) => subscriber.extras.includes(extra))) continue;
      line ??= this.#lineFor(event);
      if (line !== "") subscriber.add(line);
    }
  }

  /** A request's view also has its client's `approved_by_default` and last unlock. */
  #changesRequests(event: FleetEvent): boolean {
    if (event.type === "need_approval" || event.type === "request_ended") return true;
    return (event.type === "changed" || event.type === "unlocked") &&
      this.#control.views.is(event.client, "asking");
  }

  #endingOf({ client, result }: FleetEvent & { type: "request_ended" }): Ending {
    if (result === "delay_over") {
      return client.settings.approvedByDefault ? "approved_by_default" : "unanswered";
    }
    if (result !== "interrupted") return result;
    if (!this.#control.has(client)) return "removed";
    return client.enabled ? "new_key" : "locked_out";
  }

  #lineFor(event: FleetEvent): string {
    if (event.type === "request_ended") {
      return lineOf({
        time: timeView(this.#control.now),
        event: event.type,
        client: event.client.name,
        request: event.request.id,
        ending: this.#endingOf(event),
      });
    }
    if (event.type === "check_started" || event.type === "check_finished") {
      const result = event.type === "check_finished" ? event.result : event;
      return lineOf({
        time: timeView(this.#control.now),
        event: event.type,
        client: event.client.name,
        command: result.command,
        status: "status" in result ? result.status : undefined,
        text: checkText(event),
      });
    }
    const entry = entryOf(event);
    if (entry === undefined) return "";
    return lineOf({ time: timeView(this.#control.now), ...entry, text: entryText(entry) });
  }
}
