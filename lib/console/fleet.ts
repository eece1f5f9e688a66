/** The console's copy of the fleet. One loop lists and follows, and every failure leads back. */
import { reasonOf } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import {
  type ClientView,
  type News,
  PING_INTERVAL,
  type RequestView,
  type TrailEntry,
} from "../control/api.ts";
import type { Api } from "../control/client.ts";
import { delay } from "../system/clock.ts";
import type { Log } from "../system/log.ts";

/** What is left of a request, for whoever opens its link late. */
export type Trace = { readonly client: string; readonly answer?: TrailEntry };

/** What changed: one client, or with no name, anything. */
export type Watcher = (name?: string) => void;

const MAX_TRACES = 10_000;
const RETRY: number = SECOND / 2;
/** A server that says nothing for this long hangs. */
const SILENCE: number = 2 * PING_INTERVAL;

/** "web2" comes before "web10". */
const COLLATOR: Intl.Collator = new Intl.Collator("en", { numeric: true });

export class Fleet {
  /** Why the server cannot be seen now. */
  fault?: string = "The console is connecting to it";
  requests: readonly RequestView[] = [];
  readonly watchers = new Set<Watcher>();
  /** By the requests' ids, oldest first. */
  readonly traces = new Map<string, Trace>();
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
          for (const news of batch) this.#take(news);
          if (this.fault === undefined) say("info", "Following the Mandos server");
        }
      } catch (error) {
        fault = silent.signal.aborted ? "The Mandos server has stopped answering" : reasonOf(error);
      }
      clearTimeout(timer);
      say("warning", fault);
      this.#lose(fault);
    }
  }

  #take(news: News): void {
    if (news.event === "state") {
      if (!news.state || !this.#clients.has(news.client)) this.#names = undefined;
      if (news.state) this.#clients.set(news.client, news.state);
      else this.#clients.delete(news.client);
    }
    if (news.event === "requests") {
      this.requests = news.requests;
      for (const { id, client } of news.requests) this.#trace(id, client);
    }
    if ("request" in news && news.request !== undefined && news.client !== undefined) {
      const answered = news.event === "approved" || news.event === "denied";
      this.#trace(news.request, news.client, answered ? news : undefined);
    }
    if (news.event === "listed") this.fault = undefined;
    if (this.fault !== undefined || news.event === "ping") return;
    this.#tell("client" in news ? news.client : undefined);
  }

  #trace(id: string, client: string, answer?: TrailEntry): void {
    if (answer || !this.traces.has(id)) this.traces.set(id, { client, answer });
    if (this.traces.size > MAX_TRACES) this.traces.delete(this.traces.keys().next().value!);
  }

  #lose(fault: string): void {
    this.#clients.clear();
    this.#names = undefined;
    this.requests = [];
    if (this.fault === fault) return;
    this.fault = fault;
    this.#tell();
  }

  #tell(name?: string): void {
    for (const watcher of this.watchers) watcher(name);
  }
}
