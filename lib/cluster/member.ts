/** One server's part in the cluster: what it makes of etcd's keys, and what it has to write. No I/O. */
import { type Clock, wallTime } from "../base/clock.ts";
import { quoted } from "../base/text.ts";
import type { Client } from "../clients/client.ts";
import type { FleetEvent } from "../clients/events.ts";
import type { Registry } from "../clients/registry.ts";
import { fleetDigest } from "../config/digest.ts";
import { type EtcdSettings, SERVER_NAME } from "../config/etcd.ts";
import type { Roster } from "../state/roster.ts";
import type { Store } from "../state/store.ts";
import type { Log } from "../system/log.ts";
import { Book } from "./book.ts";
import {
  type Bulletin,
  BULLETINS,
  bulletinShape,
  decoded,
  instantOf,
  KEY_ID,
  randomId,
  VERDICTS,
  verdictShape,
} from "./formats.ts";
import type { Entry, Write } from "./gateway.ts";
import { LockOuts } from "./lock-outs.ts";
import { Peers } from "./peers.ts";
import { Requests } from "./requests.ts";
import type { ServerStatus } from "./sharing.ts";
import { Sightings } from "./sightings.ts";
import { Touch } from "./touch.ts";

export type Core = {
  readonly registry: Registry;
  readonly roster: Roster;
  readonly store: Store;
  readonly log: Log;
};

/** Only so many different warnings are logged about what others have written. */
const MAX_WARNINGS = 10;

export class Member {
  readonly touch: Touch;
  readonly book: Book;
  readonly requests: Requests;
  readonly bulletinKey: string;

  readonly #run = randomId();
  #session = randomId();
  /** The keys that a reload has moved, to be looked at once it is over. */
  readonly #moved = new Set<string>();
  readonly #warned = new Set<string>();
  readonly #sightings: Sightings;
  readonly #lockOuts: LockOuts;
  readonly #peers: Peers;
  readonly #name: string;
  readonly #core: Core;
  readonly #clock: Clock;

  /** `wake` is called when there may be something to write. */
  constructor(
    { name, prefix }: Pick<EtcdSettings, "name" | "prefix">,
    core: Core,
    readonly wake: () => void,
  ) {
    const { registry, roster, store } = this.#core = core;
    const { clock, events } = registry.surroundings;
    this.#name = name;
    this.#clock = clock;
    this.bulletinKey = BULLETINS + name;
    this.touch = new Touch(clock);
    this.book = new Book(store.ledger, prefix);
    this.requests = new Requests(registry);
    this.#peers = new Peers(name, clock);
    this.#sightings = new Sightings(registry, this.touch);
    this.#lockOuts = new LockOuts(name, registry, this.book, this.#sightings, this.touch);

    if (!this.book.wasInTouch) this.#sightings.recall();
    this.#lockOuts.start(roster.remembered(), roster.removedKeys());
    events.listen((event) => this.#follow(event));
  }

  /** The next bulletin should not wait for the beat. */
  get urgent(): boolean {
    return this.#sightings.urgent || this.requests.urgent;
  }

  get unshared(): number {
    this.#reviewMoved();
    return this.book.unshared + this.requests.unshared;
  }

  servers(): ServerStatus[] {
    const lastHeard = wallTime(this.#clock);
    const self = { name: this.#name, self: true, lastHeard, sameConfig: true };
    return [self, ...this.#peers.status(fleetDigest(this.#core.roster.fleet))]
      .sort((a, b) => a.name < b.name ? -1 : 1);
  }

  /** To be called every second. */
  keepTime(): void {
    this.#lockOuts.confirmTimeOuts();
    this.requests.forget((run) => !this.#peers.isLive(run));
  }

  /** A connection begins. Bulletins may have been lost both ways since the last. */
  beginSession(): void {
    this.#session = randomId();
    this.book.forgetEtcd();
    this.requests.forget(() => true);
    this.#tellAgain();
  }

  /** A key as it was listed, or as a write found or left it. */
  find(entry: Entry): void {
    this.#take(entry, (name, bulletin) => this.#peers.find(name, bulletin));
  }

  /** A key that has just changed. Returns whether it is this session's own bulletin. */
  hear(entry: Entry): boolean {
    let own = false;
    this.#take(entry, (name, bulletin) => {
      own = bulletin.session === this.#session;
      if (own) this.#proveTouch(bulletin.at);
      else if (bulletin.run !== this.#run) this.#hearPeer(name, bulletin);
    });
    return own;
  }

  verdictWrites(limit: number): Write[] {
    return this.book.writes(limit).map((write) => ({ ...write, key: VERDICTS + write.key }));
  }

  bulletin(): Bulletin {
    const now = this.#clock.now();
    return {
      run: this.#run,
      session: this.#session,
      at: instantOf(now),
      config: fleetDigest(this.#core.roster.fleet),
      clocks: this.#peers.clocks(now),
      seen: this.#sightings.take(now),
      ...this.requests.take(now),
    };
  }

  stop(): void {
    this.#lockOuts.stop();
  }

  #follow(event: FleetEvent): void {
    this.#lockOuts.follow(event);
    this.requests.follow(event);
    switch (event.type) {
      case "added":
      case "removed":
      case "rekeyed":
        if (this.#moved.size === 0) queueMicrotask(() => this.#reviewMoved());
        this.#moved.add(event.client.config.keyId);
        break;
      case "unlocked":
        this.#see(event.client, true);
        break;
      case "property":
        if (event.property === "lastCheckedOk") this.#see(event.client, false);
        break;
      case "enabled":
        // It has a whole timeout from now, on the servers whose time-outs were provisional too.
        if (event.actor.kind !== "cluster") this.#see(event.client, false);
    }
    if (this.urgent || this.book.unshared > 0) this.wake();
  }

  #reviewMoved(): void {
    if (this.#moved.size === 0) return;
    const keys = [...this.#moved];
    this.#moved.clear();
    for (const key of keys) this.#lockOuts.review(key);
    this.wake();
  }

  #see(client: Client, unlock: boolean): void {
    const { keyId } = client.config;
    if (!client.enabled || this.#core.registry.byKey(keyId) !== client || !KEY_ID.test(keyId)) {
      return;
    }
    this.#sightings.see(client, unlock);
    this.#lockOuts.seenHere(client);
  }

  #take(entry: Entry, onBulletin: (name: string, bulletin: Bulletin) => void): void {
    const { key, value } = entry;
    const name = key.slice(key.indexOf("/") + 1);
    let understood = value === undefined;
    if (key.startsWith(VERDICTS) && KEY_ID.test(name)) {
      const verdict = decoded(verdictShape, value);
      this.book.learn(name, entry, verdict, this.#core.registry.byKey(name) !== undefined);
      this.#lockOuts.obey(name);
      understood ||= verdict !== undefined;
    } else if (key.startsWith(BULLETINS) && SERVER_NAME.test(name)) {
      const bulletin = decoded(bulletinShape, value);
      if (bulletin) onBulletin(name, bulletin);
      else if (value === undefined) this.#peers.drop(name);
      understood ||= bulletin !== undefined;
    }
    if (!understood) this.#warn(`Ignoring ${quoted(key)} in etcd, which no Mandos server wrote`);
  }

  #proveTouch(at: number): void {
    const held = this.touch.holds;
    this.touch.prove(Math.min(at, this.#clock.now()));
    if (!held && this.touch.holds) this.#sightings.caughtUp();
  }

  #hearPeer(name: string, bulletin: Bulletin): void {
    const { run, session, at, clocks, seen } = bulletin;
    const before = this.#peers.get(run);
    if (before?.heard !== undefined && at < before.at) return;
    if (name === this.#name) {
      this.#warn(`Another server is called ${name} too. Give each its own etcd_server_name`);
    }
    if (before?.session !== session) this.requests.forget((other) => other === run);
    if (before?.session !== session || !this.#peers.isLive(run)) this.#tellAgain();
    this.#peers.hear(name, bulletin);
    this.requests.hearAnswers(name, bulletin);

    // Without a time on our own clock, nothing says how old it is.
    const ours = clocks.find(({ session }) => session === this.#session);
    if (ours === undefined) return;
    const written = Math.min(ours.at, this.#clock.now());
    this.requests.hear(name, bulletin, written);
    for (const { key, age, unlock = false } of seen) {
      const client = this.#core.registry.byKey(key);
      const deadline = client && this.#sightings.hear(client, { at: written - age, unlock });
      if (deadline !== undefined) this.#lockOuts.seenElsewhere(client!, deadline, name);
    }
  }

  #tellAgain(): void {
    this.#sightings.tellAgain();
    this.requests.tellAgain();
  }

  #warn(message: string): void {
    if (this.#warned.has(message) || this.#warned.size >= MAX_WARNINGS) return;
    this.#warned.add(message);
    this.#core.log.warning(message);
  }
}
