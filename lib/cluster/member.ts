/** One server's part in the cluster: what it makes of etcd's keys, and what it has to write. No I/O. */
import { type Clock, wallTime } from "../base/clock.ts";
import { quoted } from "../base/text.ts";
import { SECOND } from "../base/time.ts";
import type { FleetEvent } from "../clients/events.ts";
import { instantOf } from "../clients/locks.ts";
import type { Registry } from "../clients/registry.ts";
import { fleetDigest } from "../config/digest.ts";
import { SERVER_NAME } from "../config/etcd.ts";
import type { FleetLoader } from "../state/fleet-loader.ts";
import type { SavedClient } from "../state/saved.ts";
import type { Store } from "../state/store.ts";
import type { Log } from "../system/log.ts";
import {
  decoded,
  type Heartbeat,
  HEARTBEATS,
  heartbeatShape,
  KEY_ID,
  LAST_CHANGE,
  LEGACY_LOCKS,
  LOCKS,
  MAX_VALUE,
  randomId,
  RECORD_CLOCK,
  recordClockOf,
} from "./formats.ts";
import type { Entry, Write } from "./gateway.ts";
import { LegacyReplica } from "./legacy-replica.ts";
import { Liveness, REST } from "./liveness.ts";
import { type Peer, Peers } from "./peers.ts";
import { Replica } from "./replica.ts";
import { Requests } from "./requests.ts";
import type { ServerStatus } from "./sharing.ts";
import { DATING_ERROR, SightingExchange } from "./sightings.ts";

export type LocalParts = {
  readonly registry: Registry;
  readonly loader: FleetLoader;
  readonly store: Store;
  readonly log: Log;
};

/** Only so many different warnings are logged about what others have written. */
const MAX_WARNINGS = 10;
const QUICK_EXCHANGE: number = 2 * SECOND;
/** After anything unusual, a heartbeat goes out every second for this long. */
const SETTLING: number = 10 * SECOND;
/** etcd takes 128 operations and 1.5 MiB in a transaction. */
const MAX_WRITES = 100;

export class Member {
  readonly liveness: Liveness;
  readonly requests: Requests;
  readonly heartbeatKey: string;
  /** The revision of the last heartbeat or change to the locks that the watch has brought. */
  lastWrite = 0;

  readonly #run = randomId();
  #session = randomId();
  #isListed = false;
  #lastHeartbeat?: Heartbeat;
  #restsFrom = -Infinity;
  readonly #warned = new Set<string>();
  readonly #replica: Replica;
  readonly #legacyReplica: LegacyReplica;
  readonly #sightings: SightingExchange;
  readonly #peers: Peers;
  readonly #name: string;
  readonly #parts: LocalParts;
  readonly #clock: Clock;

  /** `wake` is called when there may be something to write. */
  constructor(name: string, parts: LocalParts, readonly wake: () => void) {
    const { registry, store } = this.#parts = parts;
    const { clock, events, lockOuts } = registry;
    this.#name = name;
    this.#clock = clock;
    this.heartbeatKey = HEARTBEATS + name;
    this.liveness = new Liveness(clock);
    this.requests = new Requests(registry);
    this.#peers = new Peers(name, clock);
    this.#replica = new Replica(name, lockOuts, store);
    this.#legacyReplica = new LegacyReplica(name, registry);
    this.#sightings = new SightingExchange(registry);

    lockOuts.inTouchFor = () => this.liveness.lasted;
    for (const client of store.dormant.values()) this.#lockRemoved(client);
    lockOuts.table.listen((_subject, _before, received) => void (received || wake()));
    events.listen((event) => this.#follow(event));
  }

  /** The next heartbeat should not wait for its time. */
  get urgent(): boolean {
    return this.#sightings.urgent || this.requests.urgent;
  }

  /** A heartbeat would tell the others nothing that cannot wait, and none of them is waiting for one. */
  get isAtRest(): boolean {
    const [last, now] = [this.#lastHeartbeat, this.#clock.now()];
    const config = fleetDigest(this.#parts.loader.fleet);
    const hasNews = this.urgent || last?.config !== config ||
      this.#sightings.hasNews(this.#peers.all, config);
    // The others drop the requests of a silent server. Release 2.1.0 takes any silence for a fault.
    const isAwaited = this.requests.anyWaiting || this.#peers.hasOlder;
    const hasSettled = this.liveness.lasted >= SETTLING && now >= this.#restsFrom;
    return !hasNews && !isAwaited && hasSettled && now - last.at < REST;
  }

  get hasLockWrites(): boolean {
    return [this.#replica, this.#legacyReplica].some((replica) => !replica.writes().next().done);
  }

  get unshared(): number {
    return Math.max(this.#replica.unshared, this.#legacyReplica.unshared) + this.requests.unshared;
  }

  servers(): ServerStatus[] {
    const lastHeard = wallTime(this.#clock);
    const self = { name: this.#name, self: true, lastHeard, sameConfig: true, older: false };
    return [self, ...this.#peers.status(fleetDigest(this.#parts.loader.fleet))]
      .sort((a, b) => a.name < b.name ? -1 : 1);
  }

  /** To be called every second. */
  tick(): void {
    this.requests.forget((run) => !this.#peers.isLive(run));
    this.#legacyReplica.tick();
  }

  /** A connection begins. Heartbeats may have been lost both ways since the last. */
  beginListing(): void {
    this.#session = randomId();
    this.#isListed = false;
    this.lastWrite = 0;
    this.#replica.beginListing();
    this.#legacyReplica.beginListing();
    this.requests.forget(() => true);
    this.#tellAgain();
  }

  endListing(): void {
    this.#isListed = true;
    this.#replica.endListing();
    this.#legacyReplica.setReaders(this.#peers.hasOlder);
  }

  /** A key as it was listed, or as a write found or left it. */
  find(entry: Entry): void {
    this.#take(entry, (name, heartbeat) => this.#peers.find(name, heartbeat));
  }

  /** A key that has just changed. Returns whether it is this session's own heartbeat. */
  hear(entry: Entry): boolean {
    let own = false;
    this.#take(entry, (name, heartbeat) => {
      own = heartbeat.session === this.#session;
      if (own) this.liveness.prove(Math.min(heartbeat.at, this.#clock.now()));
      else if (heartbeat.run !== this.#run) this.#hearPeer(name, heartbeat);
    });
    const { key, value, revision } = entry;
    const isProbed = key.startsWith(LAST_CHANGE) || key.startsWith(HEARTBEATS);
    if (isProbed && value !== undefined) this.lastWrite = revision;
    // A time-out is dated by its server's clock, so the clocks are compared afresh at each change.
    if (key === LAST_CHANGE || (key === this.heartbeatKey && !own)) this.#unsettle();
    return own;
  }

  /** As many as fit in one transaction. */
  lockWrites(): Write[] {
    const writes: Write[] = [];
    let length = 0;
    const folders = [[LOCKS, this.#replica], [LEGACY_LOCKS, this.#legacyReplica]] as const;
    for (const [folder, replica] of folders) {
      for (const write of replica.writes()) {
        if (writes.length >= MAX_WRITES || (length += write.value.length) > MAX_VALUE) {
          return writes;
        }
        writes.push({ ...write, key: folder + write.key });
      }
    }
    return writes;
  }

  heartbeat(): Heartbeat {
    const now = this.#clock.now();
    const seen = this.#sightings.take(now);
    const { lockOuts } = this.#parts.registry;
    const at = instantOf(wallTime(this.#clock) + lockOuts.clocks.lead);
    return this.#lastHeartbeat = {
      run: this.#run,
      session: this.#session,
      at: instantOf(now),
      config: fleetDigest(this.#parts.loader.fleet),
      clocks: [{ session: RECORD_CLOCK, at }, ...this.#peers.clocks(now)],
      // Release 2.1.0 would refuse the whole heartbeat for a field that it does not know.
      seen: this.#peers.hasOlder ? seen.map((each) => ({ ...each, lost: undefined })) : seen,
      ...this.requests.take(now),
    };
  }

  #follow(event: FleetEvent): void {
    this.requests.follow(event);
    this.#sightings.follow(event);
    if (event.type === "removed") {
      this.#lockRemoved(this.#parts.store.dormant.get(event.client.name));
    }
    if (this.urgent) this.wake();
  }

  /** The lock has one id for good, so once it has been lifted, this adds nothing. */
  #lockRemoved(client: SavedClient | undefined): void {
    const { registry } = this.#parts;
    if (client?.removal === undefined) return;
    const { keyId } = client.configured;
    if (!KEY_ID.test(keyId) || registry.byKey(keyId)) return;
    registry.lockOuts.table.merge(keyId, { locks: [client.removal] });
  }

  #take(entry: Entry, onHeartbeat: (name: string, heartbeat: Heartbeat) => void): void {
    const { key, value } = entry;
    const name = key.slice(key.indexOf("/") + 1);
    let understood = value === undefined || key === LAST_CHANGE;
    if (key.startsWith(LOCKS) && KEY_ID.test(name)) understood = this.#replica.take(name, entry);
    else if (key.startsWith(LEGACY_LOCKS) && KEY_ID.test(name)) {
      understood = this.#legacyReplica.take(name, entry);
    } else if (key.startsWith(HEARTBEATS) && SERVER_NAME.test(name)) {
      const heartbeat = decoded(heartbeatShape, value);
      if (heartbeat) onHeartbeat(name, heartbeat);
      else if (value === undefined) this.#peers.drop(name);
      if (this.#isListed) this.#legacyReplica.setReaders(this.#peers.hasOlder);
      understood ||= heartbeat !== undefined;
    }
    if (!understood) this.#warn(`Ignoring ${quoted(key)} in etcd, which no Mandos server wrote`);
  }

  #hearPeer(name: string, heartbeat: Heartbeat): void {
    const { run, session, at, clocks, seen } = heartbeat;
    const before = this.#peers.get(run);
    if (before?.heard !== undefined && at < before.at) return;
    if (name === this.#name) {
      this.#warn(`Another server is called ${name} too. Give each its own etcd_server_name`);
    }
    if (before?.session !== session) this.requests.forget((other) => other === run);
    if (before?.session !== session || this.#mayHaveMissed(before, at)) this.#tellAgain();
    else if (!this.#peers.isLive(run)) this.requests.tellAgain();
    // `written` is the earliest that the heartbeat can have been written, on our clock. It is
    // undefined if the heartbeat gives no time on our clock.
    const ours = clocks.find(({ session }) => session === this.#session);
    const written = ours && Math.min(ours.at, this.#clock.now());
    const peer = this.#peers.hear(name, heartbeat);
    peer.clock.measure(at, written ?? -Infinity, this.#clock.now());
    this.requests.hearAnswers(name, heartbeat);

    // It takes our next heartbeats to correct what the writer thinks our clock shows.
    if (ours === undefined || Math.abs(this.#clock.now() - ours.at) > SECOND) this.#unsettle();
    if (written === undefined) return;
    this.requests.hear(name, heartbeat, written);
    for (const each of seen) {
      this.#sightings.hear({ ...each, age: peer.clock.ageOf(each, at) }, written, run);
    }
    // It was written at some time since `written`, so only a quick exchange tells the difference.
    if (this.#clock.now() - written < QUICK_EXCHANGE) this.#compareClocks(name, heartbeat, written);
  }

  /**
   * Whether a peer whose clock now shows `at` may lack what it has been told, or have it under a
   * wrong date. That is so if we had misjudged its clock, as after a pause of either server.
   */
  #mayHaveMissed(before: Peer, at: number): boolean {
    if (before.heard === undefined) return true;
    const silence = this.#clock.now() - before.heard;
    return Math.abs(at - before.at - silence) > DATING_ERROR ||
      (before.older && !this.#peers.isLive(before.run));
  }

  /** Release 2.1.0 has no record clock, and its wall clock is taken to agree with ours. */
  #compareClocks(name: string, heartbeat: Heartbeat, written: number): void {
    const { registry: { lockOuts }, store } = this.#parts;
    const ourWallClock = written + this.#clock.offset();
    const lead = Math.ceil((recordClockOf(heartbeat) ?? ourWallClock) - ourWallClock);
    if (lockOuts.compareClocks({ server: name, lead }, heartbeat.run)) store.saveClocks();
  }

  #tellAgain(): void {
    this.#sightings.tellAgain();
    this.requests.tellAgain();
    this.#unsettle();
  }

  #unsettle(): void {
    this.#restsFrom = this.#clock.now() + SETTLING;
  }

  #warn(message: string): void {
    if (this.#warned.has(message) || this.#warned.size >= MAX_WARNINGS) return;
    this.#warned.add(message);
    this.#parts.log.warning(message);
  }
}
