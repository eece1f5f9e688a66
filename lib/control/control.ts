/** What an operator can see and do. The bus and the sockets all call this. */
import { wallTime } from "../base/clock.ts";
import { reasonOf, UserError } from "../base/errors.ts";
import { printable, quoted } from "../base/text.ts";
import { MINUTE } from "../base/time.ts";
import { VERSION } from "../base/version.ts";
import type { Client } from "../clients/client.ts";
import type { Actor } from "../clients/events.ts";
import type { Fleet } from "../config/clients-conf.ts";
import { Pace } from "../net/pace.ts";
import { explain, explainAbsent, type Explanation, overrideLines } from "../report/explain.ts";
import { type FoldedTrail, foldedTrail } from "../report/folded-trail.ts";
import { newestEntries } from "../report/trail.ts";
import type {
  Durability,
  Note,
  Outcome,
  Reloaded,
  RememberedView,
  RequestView,
  ServerIdentity,
  TrailEntry,
} from "./api.ts";
import { type Backend, Refused } from "./backend.ts";
import { type CheckedAction, type CheckedBatch, isPersistent, perform } from "./actions.ts";
import { lockOutView, Views } from "./views.ts";

const MAX_TICKETS = 100;
const ONE = { count: 1, notes: [], failures: [] } as const;

const randomId = (): string => crypto.getRandomValues(new Uint8Array(16)).toHex();

function notFound(name: string): Refused {
  return new Refused(404, `Client not found on server: ${quoted(name)}`);
}

function notWaiting(id: string): Refused {
  const why = "It may have been answered, run out of time or hung up";
  return new Refused(404, `No connection waits with the id ${quoted(id)}. ${why}`);
}

export class Control {
  readonly views: Views;
  readonly started: number;
  readonly #instance: string = randomId();
  readonly #tickets = new Map<string, { readonly actor: Actor; readonly until: number }>();
  #reading: Promise<unknown> = Promise.resolve();

  constructor(readonly backend: Backend) {
    this.views = new Views(backend.registry, backend.sharing);
    this.started = this.now;
  }

  get now(): number {
    return wallTime(this.backend.registry.clock);
  }

  get identity(): ServerIdentity {
    return { version: VERSION, instance: this.#instance, ...this.backend.identity() };
  }

  client(name: string): Client {
    const client = this.backend.registry.byName(name);
    if (client === undefined) throw notFound(name);
    return client;
  }

  /** False once the client has been removed. */
  has(client: Client): boolean {
    return this.backend.registry.byName(client.name) === client;
  }

  why(name: string): Explanation {
    const { registry, loader, proves } = this.backend;
    const client = registry.byName(name);
    if (client !== undefined) {
      return explain(client, registry, {
        waiters: this.views.waiters(client),
        proves: proves(client),
      });
    }
    const removed = loader.isRemoved(name);
    const lockOut = loader.remembered().find((lock) => lock.name === name)?.lockOut;
    if (!removed && lockOut === undefined) throw notFound(name);
    return explainAbsent(name, { removed, lockOut }, this.now);
  }

  async timeline(client: string, limit: number): Promise<TrailEntry[]> {
    const entries = await this.#readTrail((statedir) => newestEntries(statedir, { client }, limit));
    if (entries.length === 0) this.client(client);
    return entries;
  }

  async history(client: string, limit: number, before?: number): Promise<FoldedTrail> {
    const trail = await this.#readTrail((dir) => foldedTrail(dir, { client, before }, limit));
    if (trail.entries.length === 0 && before === undefined) this.why(client);
    return trail;
  }

  /** The trail has one reader at a time, since each keeps all of its files open. */
  #readTrail<T>(read: (statedir: string) => Promise<T>): Promise<T> {
    const start = (): Promise<T> => read(this.identity.statedir);
    return this.#reading = this.#reading.then(start, start);
  }

  request(id: string): RequestView {
    const found = this.views.waiting().find(({ request }) => request.id === id);
    if (found === undefined) throw notWaiting(id);
    return this.views.request(found);
  }

  remembered(): RememberedView[] {
    return this.backend.loader.remembered().map(({ name, keyId, lockOut }) => (
      { name, key_id: keyId, lock_out: lockOutView(lockOut) }
    ));
  }

  /** Takes effect at once. Await `settled` before replying to the caller. */
  perform(client: Client, action: CheckedAction, actor: Actor, notes?: Note[]): void {
    perform(this.backend, this.views, client, action, actor, notes);
  }

  /** Resolves once etcd has every change so far, and with `persistent`, once the disk has too. */
  async settled(persistent: boolean = true): Promise<Durability> {
    const { store, sharing } = this.backend;
    const fault = persistent ? await store.save().then(() => undefined, reasonOf) : undefined;
    const shared = await sharing?.shared() ?? null;
    const warnings: string[] = [];
    if (fault !== undefined) warnings.push(`The change is in effect, but was not saved. ${fault}`);
    if (shared === false) {
      warnings.push(
        "The change is in effect on this server, but is not shared yet, since etcd cannot be reached",
      );
    }
    return { saved: fault === undefined, shared, warnings };
  }

  async actOn(name: string, action: CheckedAction, actor: Actor): Promise<Outcome> {
    const notes: Note[] = [];
    this.perform(this.client(name), action, actor, notes);
    return { ...ONE, notes, ...await this.settled(isPersistent(action)) };
  }

  /** With `expected`, it enables the client only if those are the ids of all its locks. */
  enable(name: string, actor: Actor, expected?: readonly string[]): Promise<Outcome> {
    const ids = new Set(this.views.locks(this.client(name)).map(({ id }) => id));
    if (expected && ids.symmetricDifference(new Set(expected)).size > 0) {
      const now = ids.size === 0 ? "has been lifted" : "has changed";
      throw new Refused(412, `The lock-out of ${quoted(name)} ${now} meanwhile`);
    }
    return this.actOn(name, { action: "enable" }, actor);
  }

  async act({ clients, only, actions }: CheckedBatch, actor: Actor): Promise<Outcome> {
    const fits = (client: Client): boolean => only === undefined || this.views.is(client, only);
    const named = clients && [...new Set(clients)].map((name) => this.client(name));
    const chosen = (named ?? this.backend.registry.all()).filter(fits);
    // A client that is gone could no longer be denied, so removal comes last.
    const ordered = actions.toSorted((a, b) => +(a.action === "remove") - +(b.action === "remove"));
    const notes: Note[] = [];
    const failures: { client: string; error: string }[] = [];
    const pace = new Pace();
    let count = 0;
    for (const client of chosen) {
      if (pace.due) await pace.rest();
      // A client that an operator has disabled meanwhile no longer counts as timed out.
      if (!this.has(client) || (only === "timed-out" && !fits(client))) continue;
      count++;
      for (const action of ordered) {
        try {
          if (this.has(client)) this.perform(client, action, actor, notes);
        } catch (error) {
          if (!(error instanceof UserError)) throw error;
          failures.push({ client: client.name, error: error.message });
        }
      }
    }
    return { count, notes, failures, ...await this.settled(ordered.some(isPersistent)) };
  }

  /** Answers one connection, on whichever server it waits. */
  async answer(id: string, approved: boolean, actor: Actor): Promise<Outcome> {
    const { registry, sharing } = this.backend;
    const answered = registry.approvals.answerRequest(id, approved, actor) ||
      await sharing?.answer(id, approved, actor).catch((error) => {
        throw new Refused(503, `The server on which it waits cannot be told: ${reasonOf(error)}`);
      });
    if (!answered) throw notWaiting(id);
    return { ...ONE, saved: true, shared: sharing ? true : null, warnings: [] };
  }

  async forget(nameOrKeyId: string, actor: Actor): Promise<Outcome> {
    if (this.backend.loader.forget(nameOrKeyId, actor)) return { ...ONE, ...await this.settled() };
    throw new Refused(404, `No lock-out is remembered for ${quoted(nameOrKeyId)}`);
  }

  async reload(fleet: Fleet, actor: Actor): Promise<Reloaded> {
    const { registry, loader } = this.backend;
    const changes = loader.reload(fleet, actor);
    const overrides = registry.all().filter((client) => this.views.is(client, "overridden"))
      .map((client) => ({
        client: client.name,
        text: printable(overrideLines(client, registry).join(", ")),
      }));
    return { changes, overrides, ...await this.settled() };
  }

  /** A ticket lets its bearer act as `actor`, once. */
  issueTicket(actor: Actor): string {
    const [oldest] = this.#tickets.keys();
    if (this.#tickets.size >= MAX_TICKETS) this.#tickets.delete(oldest!);
    const ticket = randomId();
    const { clock } = this.backend.registry;
    this.#tickets.set(ticket, { actor, until: clock.now() + MINUTE });
    return ticket;
  }

  redeem(ticket: string): Actor {
    const issued = this.#tickets.get(ticket);
    this.#tickets.delete(ticket);
    if (issued && this.backend.registry.clock.now() < issued.until) {
      return issued.actor;
    }
    throw new Refused(403, "That ticket has been used, or is too old");
  }
}
