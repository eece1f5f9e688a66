/** The connections that wait for an operator's answer, and the answers that still hold. */
import { type Clock, wallTime } from "../base/clock.ts";
import type { Client } from "./client.ts";
import type { WaitResult } from "./event-types.ts";
import type { Actor, Events, Request } from "./events.ts";

export type Asking = { readonly client: Client; readonly request: Request };

/** A machine that is reset while it waits leaves a dead connection, so one is not enough. */
export const MAX_WAITING_PER_CLIENT = 16;

type Wait = Asking & { end(result: WaitResult): void };
type Answer = { readonly approved: boolean; readonly until: number };

export class Approvals {
  /** Both have the oldest first. */
  readonly #byId = new Map<string, Wait>();
  readonly #byClient = new Map<Client, Wait[]>();
  readonly #answers = new WeakMap<Client, Answer>();
  /** The clients that have last been reported as waiting. */
  readonly #pending = new Set<Client>();
  readonly #clock: Clock;
  readonly #events: Events;

  constructor(clock: Clock, events: Events) {
    this.#clock = clock;
    this.#events = events;
    events.listen((event) => {
      if (event.type === "disabled" || event.type === "removed") this.interrupt(event.client);
    });
  }

  /** Every connection that waits, oldest first. */
  all(): Asking[] {
    return [...this.#byId.values()];
  }

  byId(id: string): Asking | undefined {
    return this.#byId.get(id);
  }

  requestsOf(client: Client): Request[] {
    return this.#waitsOf(client).map(({ request }) => request);
  }

  isPending(client: Client): boolean {
    return this.#pending.has(client);
  }

  /** The operator's answer, for as long as it holds. */
  answerFor(client: Client): boolean | undefined {
    const answer = this.#answers.get(client);
    return answer !== undefined && this.#clock.now() < answer.until ? answer.approved : undefined;
  }

  /** Answers every holder of the key that waits, or comes within `approval_duration`. */
  answerClient(client: Client, approved: boolean, actor: Actor): void {
    const type = approved ? "approved" : "denied";
    const until = this.#clock.now() + client.settings.approvalDuration;
    this.#answers.set(client, { approved, until });
    for (const { end } of this.#waitsOf(client)) end(type);
    this.#events.emit({ type, actor, client });
  }

  /** Answers one connection and no other. False if it does not wait. */
  answerRequest(id: string, approved: boolean, actor: Actor): boolean {
    const wait = this.#byId.get(id);
    if (wait === undefined) return false;
    const type = approved ? "approved" : "denied";
    wait.end(type);
    this.#events.emit({ type, actor, client: wait.client, request: wait.request });
    return true;
  }

  /** Ends the client's waits, and forgets its answer. */
  interrupt(client: Client): void {
    this.#answers.delete(client);
    for (const { end } of this.#waitsOf(client)) end("interrupted");
  }

  /**
   * Asks for an operator's answer, and waits for it, or for `departure`, which interrupts the wait.
   * Call `reportPending` once the result has been acted on.
   */
  ask(client: Client, address: string, departure: Promise<void>): Promise<WaitResult> {
    const others = this.#waitsOf(client);
    if (others.length >= MAX_WAITING_PER_CLIENT) others[0]!.end("displaced");
    const { approvalDelay } = client.settings;
    const id = crypto.getRandomValues(new Uint8Array(12)).toHex();
    const since = wallTime(this.#clock);
    const request = { id, address, since, until: since + approvalDelay };
    const { promise, resolve } = Promise.withResolvers<WaitResult>();
    const end = (result: WaitResult): void => {
      cancel();
      this.#byId.delete(id);
      const rest = this.#waitsOf(client).filter((other) => other !== wait);
      if (rest.length > 0) this.#byClient.set(client, rest);
      else this.#byClient.delete(client);
      resolve(result);
    };
    const cancel = this.#clock.at(this.#clock.now() + approvalDelay, () => end("delay_over"));
    const wait = { client, request, end };
    this.#byId.set(id, wait);
    this.#byClient.set(client, [...this.#waitsOf(client), wait]);
    let hungUp = false;
    departure.then(() => {
      hungUp = this.#byId.has(id);
      end("interrupted");
    });
    promise.then((outcome) => {
      const result = hungUp ? "hung_up" : outcome;
      this.#events.emit({ type: "request_ended", request, client, result });
    });
    this.reportPending(client);
    client.askedForApproval(request);
    return promise;
  }

  /** Brings `isPending` up to date. */
  reportPending(client: Client): void {
    if (this.#pending.has(client) === this.#byClient.has(client)) return;
    if (!this.#pending.delete(client)) this.#pending.add(client);
    this.#events.emit({ type: "property", property: "approvalPending", client });
  }

  #waitsOf(client: Client): readonly Wait[] {
    return this.#byClient.get(client) ?? [];
  }
}
