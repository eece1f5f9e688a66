/** The console's copy of the fleet. It lists and then follows, and starts over at any failure. */
import { reasonOf } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import {
  type ClientView,
  PING_INTERVAL,
  type RequestView,
  type StreamEvent,
  type TrailEntry,
} from "../control/api.ts";
import type { Api } from "../control/client.ts";
import { delay } from "../system/clock.ts";
import type { Log } from "../system/log.ts";

/** What is remembered of a request after it ends, for someone who opens its link late. */
export type RequestRecord = { readonly client: string; readonly answer?: TrailEntry };

/** Called with the name of the client that changed, or with none if anything may have. */
export type ChangeListener = (name?: string) => void;

const MAX_HISTORY = 10_000;
const RETRY: number = SECOND / 2;
/** A server that sends nothing for this long is taken to be stuck. */
const SILENCE: number = 2 * PING_INTERVAL;

/** "web2" comes before "web10". */
const COLLATOR: Intl.Collator = new Intl.Collator("en", { numeric: true });

export class FleetCache {
  /** Why the server cannot be reached, if it cannot. */
  fault?: string = "The console is connecting to it";
  requests: readonly RequestView[] = [];
  readonly listeners = new Set<ChangeListener>();
  /** By the requests' ids, oldest first. */
  readonly history = new Map<string, RequestRecord>();
  readonly #clients = new Map<string, ClientView>();
  #names?: string[];

  get(name: string): ClientView | undefined {
    return this.#clients.get(name);
  }

  /** In the order of their names. */
  clients(): ClientView[] {
    this.#names ??= [...this.#clients.keys()].sort(COLLATOR.compare);
    return this.#names.map((name) => this.#clients.get(name)!);
  }

  async follow(api: Api, log: Log): Promise<never> {
    let said: string | undefined;
    const say = (level: keyof Log, message: string): unknown =>
      message === said || log[level](said = message);
    for (;; await delay(RETRY)) {
      const silent = new AbortController();
      const listen = (): ReturnType<typeof setTimeout> => setTimeout(() => silent.abort(), SILENCE);
      let timer = listen();
      let fault = "The Mandos server has stopped";
      try {
        for await (const batch of api.events(["list"], silent.signal)) {
          clearTimeout(timer);
          timer = listen();
          for (const event of batch) this.#apply(event);
          if (this.fault === undefined) say("info", "Following the Mandos server");
        }
      } catch (error) {
        fault = silent.signal.aborted ? "The Mandos server has stopped answering" : reasonOf(error);
      }
      clearTimeout(timer);
      say("warning", fault);
      this.#clear(fault);
    }
  }

  #apply(event: StreamEvent): void {
    if (event.event === "state") {
      if (!event.state || !this.#clients.has(event.client)) this.#names = undefined;
      if (event.state) this.#clients.set(event.client, event.state);
      else this.#clients.delete(event.client);
    }
    if (event.event === "requests") {
      this.requests = event.requests;
      for (const { id, client } of event.requests) this.#record(id, client);
    }
    if ("request" in event && event.request !== undefined && event.client !== undefined) {
      const answered = event.event === "approved" || event.event === "denied";
      this.#record(event.request, event.client, answered ? event : undefined);
    }
    if (event.event === "listed") this.fault = undefined;
    if (this.fault !== undefined || event.event === "ping") return;
    this.#notify("client" in event ? event.client : undefined);
  }

  #record(id: string, client: string, answer?: TrailEntry): void {
    if (answer || !this.history.has(id)) this.history.set(id, { client, answer });
    if (this.history.size > MAX_HISTORY) this.history.delete(this.history.keys().next().value!);
  }

  #clear(fault: string): void {
    this.#clients.clear();
    this.#names = undefined;
    this.requests = [];
    if (this.fault === fault) return;
    this.fault = fault;
    this.#notify();
  }

  #notify(name?: string): void {
    for (const listener of this.listeners) listener(name);
  }
}
