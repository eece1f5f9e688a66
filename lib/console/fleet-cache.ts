/** The console's copy of the fleet. It lists and then follows, and starts over at any failure. */
import { reasonOf } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import {
  type ClientView,
  type Ending,
  type RequestView,
  type StreamEvent,
  type TrailEntry,
} from "../control/api.ts";
import { type Api, ApiError } from "../control/client.ts";
import { delay } from "../system/clock.ts";
import type { Log } from "../system/log.ts";

/** What is remembered of a request after it ends, for someone who opens its link late. */
export type RequestRecord = {
  readonly request: Pick<RequestView, "client" | "address" | "server">;
  /** Who approved or denied it. */
  readonly answer?: TrailEntry;
  /** Missing if it waited on another server, or if the console was not listening. */
  readonly end?: { readonly ending: Ending; readonly time: string };
};

/** Called with the name of the client that changed, or with none if anything may have. */
export type ChangeListener = (name?: string) => void;

const MAX_HISTORY = 10_000;
const RETRY: number = SECOND / 2;
const PING: number = SECOND;
/** A server that sends nothing for this long is reported as not answering. */
const SILENCE: number = 4 * PING;
/** After this long, the connection is given up and made anew. */
const LONG_SILENCE: number = 30 * SECOND;

export const SILENT = "The Mandos server has stopped answering";
export const OLDER = "The Mandos server is of an older release than the console";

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
  /** The present connection has given the whole fleet. */
  #listed = false;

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
    this.listeners.add(() => {
      const message = this.fault ?? "Following the Mandos server";
      if (message !== said) log[this.fault ? "warning" : "info"](said = message);
    });
    for (;; await delay(RETRY)) {
      const fault = await this.#listen(api);
      this.#clients.clear();
      this.#names = undefined;
      this.#listed = false;
      this.requests = [];
      this.#setFault(fault);
    }
  }

  /** Follows one stream of events, and gives the reason for which it ended. */
  async #listen(api: Api): Promise<string> {
    const call = new AbortController();
    const watch = (): ReturnType<typeof setTimeout>[] => [
      setTimeout(() => this.#setFault(SILENT), SILENCE),
      setTimeout(() => call.abort(), LONG_SILENCE),
    ];
    let timers = watch();
    try {
      for await (const batch of api.events(["list", "endings"], call.signal, PING)) {
        timers.forEach(clearTimeout);
        timers = watch();
        for (const event of batch) this.#apply(event);
        if (this.#listed) this.#setFault(undefined);
      }
      return "The Mandos server has stopped";
    } catch (error) {
      if (error instanceof ApiError && error.status === 400) return OLDER;
      return call.signal.aborted ? SILENT : reasonOf(error);
    } finally {
      timers.forEach(clearTimeout);
    }
  }

  #apply(event: StreamEvent): void {
    switch (event.event) {
      case "ping":
        return;
      case "listed":
        this.#listed = true;
        return;
      case "state":
        if (!event.state || !this.#clients.has(event.client)) this.#names = undefined;
        if (event.state) this.#clients.set(event.client, event.state);
        else this.#clients.delete(event.client);
        break;
      case "requests":
        this.requests = event.requests;
        for (const request of event.requests) this.#remember(request.id, request);
        break;
      case "need_approval":
        // A request can end before any list of requests has shown it.
        this.#remember(event.request!, {
          client: event.client!,
          address: event.address!,
          server: null,
        });
        break;
      case "approved":
      case "denied": {
        // An answer that names no request is for all that wait with the client's key.
        const waiting = this.requests.filter(({ client }) => client === event.client);
        const ids = event.request ? [event.request] : waiting.map(({ id }) => id);
        for (const id of ids) this.#amend(id, { answer: event });
        break;
      }
      case "request_ended":
        this.#amend(event.request, { end: { ending: event.ending, time: event.time } });
    }
    if (this.fault === undefined) this.#notify("client" in event ? event.client : undefined);
  }

  #remember(id: string, { client, address, server }: RequestRecord["request"]): void {
    if (!this.history.has(id)) this.history.set(id, { request: { client, address, server } });
    if (this.history.size > MAX_HISTORY) this.history.delete(this.history.keys().next().value!);
  }

  /** Nothing that comes after a request's end is about that request. */
  #amend(id: string, facts: Partial<RequestRecord>): void {
    const record = this.history.get(id);
    if (record && !record.end) this.history.set(id, { ...record, ...facts });
  }

  #setFault(fault: string | undefined): void {
    if (this.fault === fault) return;
    this.fault = fault;
    this.#notify();
  }

  #notify(name?: string): void {
    for (const listener of this.listeners) listener(name);
  }
}
