/** Connections that wait for approval, here and on other servers, and the answers that go back. */
import type { Clock } from "../base/clock.ts";
import { MAX_DURATION } from "../base/time.ts";
import type { Client } from "../clients/client.ts";
import type { Actor, FleetEvent } from "../clients/events.ts";
import type { Registry } from "../clients/registry.ts";
import { type Answer, type Heartbeat, labelOf, takeSome, type Waiting } from "./formats.ts";
import type { RemoteRequest } from "./sharing.ts";

const MAX_REMOTE = 20_000;

type Remote = { readonly run: string; readonly request: RemoteRequest };

const lengthOf = (time: number): number => Math.min(Math.max(Math.round(time), 0), MAX_DURATION);

export class Requests {
  readonly #remote = new Map<string, Remote>();
  readonly #untold = new Set<string>();
  readonly #ended = new Set<string>();
  /** They stay until etcd has them. */
  readonly #answers = new Map<string, Answer>();
  /** Who gave each client's standing answer. */
  readonly #answerers = new WeakMap<Client, Actor>();
  readonly #listeners: (() => void)[] = [];
  readonly #clock: Clock;

  constructor(readonly registry: Registry) {
    this.#clock = registry.clock;
  }

  get urgent(): boolean {
    return this.#untold.size + this.#ended.size + this.#answers.size > 0;
  }

  /** Some connection waits, here or on another server. */
  get anyWaiting(): boolean {
    return this.#remote.size > 0 || this.registry.approvals.all().length > 0;
  }

  get unshared(): number {
    return this.#answers.size;
  }

  /** Oldest first. */
  list(): RemoteRequest[] {
    return [...this.#remote.values()].map(({ request }) => request)
      .sort((a, b) => a.since - b.since);
  }

  listen(listener: () => void): void {
    this.#listeners.push(listener);
  }

  follow(event: FleetEvent): void {
    if (event.type === "need_approval") this.#untold.add(event.request.id);
    else if (event.type === "request_ended") {
      this.#untold.delete(event.request.id);
      if (this.#ended.size < MAX_REMOTE) this.#ended.add(event.request.id);
    } else if ((event.type === "approved" || event.type === "denied") && !event.request) {
      this.#answerers.set(event.client, event.actor);
      for (const { request: { id, keyId } } of this.#remote.values()) {
        if (this.registry.byKey(keyId) !== event.client) continue;
        this.answer(id, event.type === "approved", event.actor);
      }
    }
  }

  /** False if no such connection waits on another server. */
  answer(id: string, approved: boolean, { uid, user }: Actor): boolean {
    if (!this.#remote.has(id)) return false;
    this.#answers.set(id, { id, approved, uid, user: user && labelOf(user) });
    return true;
  }

  /** Takes back an answer that etcd has not had. False if there is none. */
  withdraw(id: string): boolean {
    return this.#answers.delete(id);
  }

  /** An answer names one connection, so it is safe to hear late or twice. */
  hearAnswers(server: string, { answers }: Heartbeat): void {
    for (const { id, approved, uid, user } of answers) {
      const actor = { kind: "cluster", uid, user, server } as const;
      this.registry.approvals.answerRequest(id, approved, actor);
    }
  }

  /** `written` is on this server's monotonic clock. */
  hear(server: string, { run, waiting, ended }: Heartbeat, written: number): void {
    const then = Math.round(written + this.#clock.offset());
    for (const { id, key: keyId, address, age, left } of waiting) {
      const client = this.registry.byKey(keyId);
      if (client === undefined || this.#remote.size >= MAX_REMOTE) continue;
      const [since, until] = [Math.max(then - age, 0), then + left];
      this.#remote.set(id, { run, request: { id, keyId, server, address, since, until } });
      const [answer, actor] = [
        this.registry.approvals.answerFor(client),
        this.#answerers.get(client),
      ];
      if (answer !== undefined && actor) this.answer(id, answer, actor);
    }
    for (const id of ended) this.#remote.delete(id);
    if (waiting.length + ended.length > 0) this.#changed();
  }

  /** Forgets the requests of the servers for which `gone` holds. */
  forget(gone: (run: string) => boolean): void {
    const { size } = this.#remote;
    for (const [id, { run }] of this.#remote) if (gone(run)) this.#remote.delete(id);
    if (this.#remote.size < size) this.#changed();
  }

  tellAgain(): void {
    for (const { request } of this.registry.approvals.all()) this.#untold.add(request.id);
  }

  /** For a heartbeat that is written at `now`. */
  take(now: number): Pick<Heartbeat, "waiting" | "ended" | "answers"> {
    const wall = now + this.#clock.offset();
    const waiting = takeSome(this.#untold).flatMap((id): Waiting[] => {
      const asking = this.registry.approvals.byId(id);
      if (asking === undefined) return [];
      const { client: { config }, request: { address, since, until } } = asking;
      const [age, left] = [lengthOf(wall - since), lengthOf(until - wall)];
      return [{ id, key: config.keyId, address: labelOf(address), age, left }];
    });
    const answers = takeSome(new Set(this.#answers.values()));
    return { waiting, ended: takeSome(this.#ended), answers };
  }

  /** etcd has the heartbeat. */
  told({ answers }: Heartbeat): void {
    for (const answer of answers) {
      if (this.#answers.get(answer.id) === answer) this.#answers.delete(answer.id);
    }
  }

  #changed(): void {
    for (const listener of this.#listeners) listener();
  }
}
