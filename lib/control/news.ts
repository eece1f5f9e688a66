/** The stream of events. What a slow reader is owed is bounded, and its picture stays whole. */
import type { Client } from "../clients/client.ts";
import type { FleetEvent } from "../clients/events.ts";
import { slicesOf } from "../net/pace.ts";
import { entryOf, entryText } from "../report/entry.ts";
import { checkText } from "../report/narrate.ts";
import { atMost, delay } from "../system/clock.ts";
import { type Extra, type News, PING_INTERVAL } from "./api.ts";
import { Refused } from "./backend.ts";
import type { Control } from "./control.ts";
import { timeView } from "./views.ts";

export const MAX_READERS = 16;
/** Characters that one reader may be behind, beyond which events are counted and not kept. */
const MAX_BEHIND: number = 2 * 2 ** 20;
/** News waits this long for more to go out with. */
const GATHER = 50;

const lineOf = (news: News): string => `${JSON.stringify(news)}\n`;

class Reader {
  lines = "";
  missed = 0;
  /** The names of the clients whose state it is owed. */
  changed = new Set<string>();
  owesRequests = false;
  #news: PromiseWithResolvers<true> = Promise.withResolvers();
  readonly watches: boolean;

  constructor(readonly extras: readonly Extra[]) {
    this.watches = extras.includes("state") || extras.includes("list");
  }

  add(line: string): void {
    if (this.missed > 0 || this.lines.length > MAX_BEHIND) this.missed++;
    else this.lines += line;
    this.wake();
  }

  touch(clients: readonly Client[], requests: boolean): void {
    if (!this.watches) return;
    for (const { name } of clients) this.changed.add(name);
    this.owesRequests ||= requests;
    this.wake();
  }

  wake(): void {
    this.#news.resolve(true);
  }

  /** False if there has been no news for so long that a ping is due. */
  async wait(): Promise<boolean> {
    if (!await atMost(PING_INTERVAL, this.#news.promise)) return false;
    await delay(GATHER);
    this.#news = Promise.withResolvers();
    return true;
  }
}

export class Newsroom {
  readonly #readers = new Set<Reader>();
  readonly #control: Control;

  constructor(control: Control) {
    this.#control = control;
    control.backend.listen((event) => this.#follow(event));
    control.views.onWaitersElsewhere((clients) => {
      for (const reader of this.#readers) reader.touch(clients, true);
    });
  }

  /** Lines of JSON, until `ended` is aborted, which it must be in the end. */
  open(extras: readonly Extra[], ended: AbortSignal): AsyncGenerator<string> {
    if (this.#readers.size >= MAX_READERS) {
      throw new Refused(503, `${MAX_READERS} streams of events are open already`);
    }
    const reader = new Reader(extras);
    if (!ended.aborted) this.#readers.add(reader);
    ended.addEventListener("abort", () => {
      this.#readers.delete(reader);
      reader.wake();
    });
    return this.#stream(reader, ended);
  }

  async *#stream(reader: Reader, ended: AbortSignal): AsyncGenerator<string> {
    yield lineOf({ event: "hello", instance: this.#control.identity.instance });
    if (reader.extras.includes("list")) {
      yield* this.#states(this.#control.backend.registry.all().map(({ name }) => name));
      yield this.#requests() + lineOf({ event: "listed" });
    }
    while (!ended.aborted) {
      if (!await reader.wait()) yield lineOf({ event: "ping" });
      const { lines, missed, changed, owesRequests } = reader;
      Object.assign(reader, { lines: "", missed: 0, changed: new Set(), owesRequests: false });
      yield missed > 0 ? lines + lineOf({ event: "missed", count: missed }) : lines;
      yield* this.#states([...changed]);
      if (owesRequests) yield this.#requests();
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
    if (this.#readers.size === 0) return;
    const isCheck = event.type === "check_started" || event.type === "check_finished";
    const failed = event.type === "check_finished" && event.result.status !== 0;
    const requests = event.type === "need_approval" || event.type === "request_ended";
    let line: string | undefined;
    for (const reader of this.#readers) {
      if ("client" in event) reader.touch([event.client], requests);
      const { extras } = reader;
      if (isCheck && !extras.includes("checks") && !(failed && extras.includes("failures"))) {
        continue;
      }
      line ??= this.#lineFor(event);
      if (line !== "") reader.add(line);
    }
  }

  #lineFor(event: FleetEvent): string {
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
