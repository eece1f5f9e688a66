/**
 * Keeps the clients' lock-outs and the verdicts in step.
 *
 * A decision is shared at once. A time-out says that nobody saw the machine, which a server knows
 * only when it has been in touch for a whole `timeout`. Until then the time-out is provisional: it
 * holds on this server alone, and another server's sighting takes it back.
 */
import { type Cancel, type Clock, wallTime } from "../base/clock.ts";
import type { Client } from "../clients/client.ts";
import type { FleetEvent } from "../clients/events.ts";
import type { By, LockOut } from "../clients/record.ts";
import type { Registry } from "../clients/registry.ts";
import { isTimeOut } from "../clients/standing.ts";
import type { KeyLock } from "../state/saved.ts";
import type { Book, Held } from "./book.ts";
import { instantOf, KEY_ID, labelOf } from "./formats.ts";
import type { Sightings } from "./sightings.ts";
import type { Touch } from "./touch.ts";
import { binding, lifted, type Lock, locked, merge, type Origin } from "./verdict.ts";

type Reason = Pick<LockOut, "cause" | "since"> & By;

function same(held: Held | undefined, { cause, since }: Reason): boolean {
  return held?.cause === cause && held.since === since;
}

export class LockOuts {
  readonly #provisional = new Set<Client>();
  /** Keys that another server has timed out, while this one knows of a sighting that still holds. */
  readonly #disputed = new Map<string, Cancel>();
  /** For each name, the key under which it was last locked out. */
  readonly #lastKeys = new Map<string, string>();
  #obeying = false;
  readonly #clock: Clock;

  constructor(
    readonly self: string,
    readonly registry: Registry,
    readonly book: Book,
    readonly sightings: Sightings,
    readonly touch: Touch,
  ) {
    this.#clock = registry.surroundings.clock;
  }

  /** Finds what happened while the book was closed: edits, or a run without etcd. */
  start(remembered: readonly KeyLock[], removed: readonly string[]): void {
    for (const [key, { held }] of this.book.pages()) if (held) this.#lastKeys.set(held.name, key);
    for (const client of this.registry.all()) {
      if (!this.#isServed(client)) continue;
      const { keyId } = client.config;
      if (client.enabled && this.book.page(keyId).held?.name === client.name) this.#lift(keyId, {});
      this.review(keyId);
    }
    const isGone = (key: string): boolean => KEY_ID.test(key) && !this.registry.byKey(key);
    for (const { name, keyId, lockOut } of remembered) {
      if (lockOut.cause !== "operator" || !isGone(keyId)) continue;
      if (this.book.page(keyId).held?.cause === "operator") continue;
      this.#lock(keyId, lockOut);
      this.#hold(keyId, name, lockOut);
    }
    for (const key of removed) {
      if (isGone(key) && !this.book.page(key).removed) this.#remove(key, {});
    }
  }

  follow(event: FleetEvent): void {
    if (this.#obeying) return;
    if (event.type === "forgotten") {
      const { keyId, actor } = event;
      if (KEY_ID.test(keyId) && !this.registry.byKey(keyId)) this.#lift(keyId, actor);
    }
    if (!("client" in event) || !KEY_ID.test(event.client.config.keyId)) return;
    const { client, client: { config: { keyId } } } = event;
    if (event.type === "removed") {
      this.#provisional.delete(client);
      const byOperator = event.actor.kind === "operator";
      if (byOperator && !this.registry.byKey(keyId)) this.#remove(keyId, event.actor);
    }
    if (!this.#isServed(client)) return;
    if (event.type === "disabled") this.#account(client);
    else if (event.type === "enabled") this.#lift(keyId, event.actor);
    else if (event.type === "repeated") {
      if (!event.enabled) this.#lockNow(keyId, event.actor);
      else if (this.book.page(keyId).verdict.locks.length > 0) this.#lift(keyId, event.actor);
    }
  }

  /** The key is new to this server, or is served as another client. */
  review(key: string): void {
    const client = this.registry.byKey(key);
    if (client === undefined || !KEY_ID.test(key)) return;
    if (this.book.page(key).removed) this.book.note(key, { removed: undefined });
    this.#account(client);
    this.book.open(key);
    this.obey(key);
  }

  /** Shares the time-outs that have stopped being provisional. */
  confirmTimeOuts(): void {
    for (const client of this.#provisional) {
      if (this.touch.lasted < client.settings.timeout) continue;
      this.#provisional.delete(client);
      if (this.#isServed(client)) this.#account(client);
    }
  }

  /** This server has just seen it. That refutes a time-out if it was never out of sight. */
  seenHere(client: Client): void {
    const { keyId } = client.config;
    if (!this.#disputed.has(keyId) || this.sightings.end(client) <= this.#clock.now()) return;
    const { verdict } = this.book.page(keyId);
    this.book.decide(keyId, lifted(verdict, this.#origin({}), verdict.locks.filter(isTimeOut)));
    this.obey(keyId);
  }

  /** `server` has seen it, which is good until `deadline`. */
  seenElsewhere(client: Client, deadline: number, server: string): void {
    if (client.enabled) return client.keepAlive(deadline);
    if (!this.#provisional.has(client)) return;
    this.#provisional.delete(client);
    this.#quietly(() => client.enable({ kind: "cluster", server }, deadline));
  }

  /** Makes the key's clients what its verdict says. */
  obey(key: string): void {
    this.#disputed.get(key)?.();
    this.#disputed.delete(key);
    const client = this.registry.byKey(key);
    if (client === undefined) return;
    const { verdict, held } = this.book.page(key);
    const lock = binding(verdict);
    if (lock) return this.#obeyLock(key, client, lock);
    if (held === undefined) return;
    if (verdict.locks.some((lock) => lock.server === this.self || same(held, lock))) return;
    this.book.note(key, { held: undefined });
    if (client.lockOut === undefined || !same(held, client.lockOut)) return;
    const { uid, user, server } = verdict.enabling ?? {};
    this.#quietly(() => this.registry.enable(client, { kind: "cluster", uid, user, server }));
  }

  stop(): void {
    for (const cancel of this.#disputed.values()) cancel();
  }

  #obeyLock(key: string, client: Client, lock: Lock): void {
    const end = this.sightings.end(client);
    if (isTimeOut(lock) && client.enabled && end > this.#clock.now()) {
      this.#disputed.set(key, this.#clock.at(end, () => this.obey(key)));
      return;
    }
    const by = { ...lock, server: lock.server === this.self ? undefined : lock.server };
    const holders = lock.cause === "operator" ? this.registry.holdersOfKey(client) : [client];
    this.#quietly(() => holders.forEach((holder) => holder.disable(lock.cause, by)));
    this.#provisional.delete(client);
    this.#hold(key, client.name, client.lockOut!);
  }

  /** Makes sure that the verdict knows of the client's lock-out, if it is to. */
  #account(client: Client): void {
    const { name, lockOut, config: { keyId } } = client;
    this.#provisional.delete(client);
    if (lockOut === undefined) return;
    const { verdict, held } = this.book.page(keyId);
    const former = this.book.page(this.#lastKeys.get(name) ?? keyId);
    if (same(held, lockOut) || (isTimeOut(lockOut) && binding(verdict))) {
      // The verdict has it already.
    } else if (same(former.held, lockOut) && former.verdict.locks.length > 0) {
      // The same locks go with it to its new key, so that one enabling does for every server.
      this.book.decide(keyId, merge(verdict, { locks: former.verdict.locks, lifted: [] }));
    } else if (isTimeOut(lockOut) && this.touch.lasted < client.settings.timeout) {
      this.#provisional.add(client);
      return;
    } else {
      // These may be no decision against the machine, which another server may have in full sight.
      const bornDisabled = lockOut.cause === "config" && client.history.lastEnabled === undefined;
      this.#lock(keyId, lockOut, bornDisabled || lockOut.cause === "imported");
    }
    this.#hold(keyId, name, lockOut);
  }

  #hold(key: string, name: string, { cause, since }: Reason): void {
    this.book.note(key, { held: { name, cause, since } });
    this.#lastKeys.set(name, key);
  }

  #lock(key: string, reason: Reason, local?: boolean): void {
    const { cause, since } = reason;
    const lock = { ...this.#origin(reason), cause, since: instantOf(since) };
    this.book.decide(key, locked(this.book.page(key).verdict, local ? { ...lock, local } : lock));
  }

  #lockNow(key: string, by: By): void {
    this.#lock(key, { ...by, cause: "operator", since: wallTime(this.#clock) });
  }

  #remove(key: string, by: By): void {
    this.#lockNow(key, by);
    this.book.note(key, { removed: true });
  }

  #lift(key: string, by: By): void {
    const { verdict } = this.book.page(key);
    this.book.decide(key, lifted(verdict, this.#origin(by), verdict.locks));
    this.book.note(key, { held: undefined });
    this.#provisional.delete(this.registry.byKey(key)!);
    this.obey(key);
  }

  #origin({ uid, user, server = this.self }: By): Origin {
    return { server, uid, user: user && labelOf(user) };
  }

  /** Of several clients with one key, only the first speaks for it. */
  #isServed(client: Client): boolean {
    const { keyId } = client.config;
    return KEY_ID.test(keyId) && this.registry.byKey(keyId) === client;
  }

  /** What is done in obedience to a verdict is no news to the others. */
  #quietly(change: () => void): void {
    this.#obeying = true;
    try {
      change();
    } finally {
      this.#obeying = false;
    }
  }
}
