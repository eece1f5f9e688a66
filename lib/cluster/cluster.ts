/** Keeps a member connected: list, then watch and write, and after any failure list again. */
import type { Cancel, Clock } from "../base/clock.ts";
import { reasonOf, UserError } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import type { Actor } from "../clients/events.ts";
import type { EtcdSettings } from "../config/etcd.ts";
import type { Log } from "../system/log.ts";
import { Compaction } from "./compaction.ts";
import { HEARTBEATS, LAST_CHANGE } from "./formats.ts";
import { type Connection, Gateway, httpClient } from "./gateway.ts";
import { type LocalParts, Member } from "./member.ts";
import type { ClusterStatus, RemoteRequest, Sharing } from "./sharing.ts";

/** The most and the least time between two beats. Each is a heartbeat or, at rest, a probe. */
const BEAT: number = SECOND;
const QUICKEST = 150;
/** How long a starting server, or an operator's command, waits for etcd. */
const WAIT: number = 4 * SECOND;
/** A watch that has not been shown to work for this long is given up. */
const STALLED: number = 4 * SECOND;
const LONGEST_PAUSE: number = 2 * SECOND;

/** Throws a UserError if the runtime cannot use the certificates. */
export function checkCredentials(settings: EtcdSettings): void {
  try {
    httpClient(settings).close();
  } catch (error) {
    throw new UserError(`Cannot use the certificates and the key for etcd: ${reasonOf(error)}`);
  }
}

/** Resolves once the server has caught up, or has waited long enough. */
export async function join(
  settings: EtcdSettings,
  parts: LocalParts,
  connect: (endpoint: string) => Connection = (endpoint) => new Gateway(endpoint, settings),
): Promise<Sharing> {
  const cluster = new Cluster(settings, parts, connect);
  await cluster.start();
  return cluster;
}

class Cluster implements Sharing {
  #fault = "etcd has not answered yet";
  /** What the log last said of being in touch. */
  #reported?: boolean;
  /** It is stopping, and has yet to write its last heartbeat. */
  #flushing = false;
  #stopped = false;
  /** Part of a listing has arrived. */
  #listing = false;
  #gateways: Connection[] = [];
  #cancelTick?: Cancel;
  /** When the watch last brought one of this server's heartbeats, or passed a probe. */
  #echoed = Infinity;
  readonly #waiters = new Set<() => void>();
  readonly #member: Member;
  readonly #compaction: Compaction;
  readonly #settings: EtcdSettings;
  readonly #clock: Clock;
  readonly #log: Log;

  constructor(
    settings: EtcdSettings,
    parts: LocalParts,
    readonly connectTo: (endpoint: string) => Connection,
  ) {
    this.#settings = settings;
    this.#clock = parts.registry.clock;
    this.#log = parts.log;
    this.#compaction = new Compaction(this.#clock, parts.log);
    this.#member = new Member(settings.name, parts, () => this.#wake());
    parts.registry.outages.isRefusing = () => this.#refusing;
  }

  get #refusing(): boolean {
    return this.#settings.required && !this.#member.liveness.inTouch;
  }

  async start(): Promise<void> {
    this.#stayConnected();
    await this.#until(() => this.#member.liveness.inTouch, WAIT);
    // With thousands of lock-outs to obey, it would otherwise serve the last of them.
    await this.#until(() => !this.#listing, WAIT);
    this.#tick();
  }

  async shared(): Promise<boolean> {
    const member = this.#member;
    // A change to a whole fleet takes longer, so the wait goes on while it gets somewhere.
    for (let before = Infinity; member.unshared < before;) {
      before = member.unshared;
      await this.#until(() => member.unshared === 0 || !member.liveness.inTouch, WAIT);
    }
    return member.unshared === 0;
  }

  requests(): readonly RemoteRequest[] {
    return this.#member.requests.list();
  }

  async answer(id: string, approved: boolean, actor: Actor): Promise<boolean> {
    const { requests } = this.#member;
    if (!requests.answer(id, approved, actor)) return false;
    this.#wake();
    await this.#until(() => requests.unshared === 0, WAIT);
    if (!requests.withdraw(id)) return true;
    throw new UserError("etcd did not confirm the answer, so the other server may not have it");
  }

  status(): ClusterStatus {
    const member = this.#member;
    const inTouch = member.liveness.inTouch;
    const fault = inTouch ? undefined : this.#fault;
    const refusing = this.#refusing;
    const { bytes: historyBytes, warning: historyWarning } = this.#compaction;
    const [unshared, servers] = [member.unshared, member.servers()];
    return { inTouch, refusing, fault, unshared, servers, historyBytes, historyWarning };
  }

  onRequests(listener: () => void): void {
    this.#member.requests.listen(listener);
  }

  async stop(): Promise<void> {
    const member = this.#member;
    this.#cancelTick?.();
    // Others are about to miss its checks, so they get its last sightings.
    this.#flushing = true;
    this.#wake();
    await this.#until(
      () => (!this.#flushing && member.unshared === 0) || !member.liveness.inTouch,
      BEAT,
    );
    this.#stopped = true;
    for (const gateway of this.#gateways) gateway.close();
    this.#wake();
  }

  #tick(): void {
    this.#cancelTick = this.#clock.at(this.#clock.now() + SECOND, () => this.#tick());
    this.#member.tick();
    this.#report();
    this.#wake();
  }

  #wake(): void {
    for (const look of this.#waiters) look();
  }

  /** `condition` is looked at now, and at every `wake`. */
  #until(condition: () => boolean, limit: number): Promise<void> {
    if (condition()) return Promise.resolve();
    return new Promise((resolve) => {
      const end = (): void => {
        cancel();
        this.#waiters.delete(look);
        resolve();
      };
      const look = (): void => void (condition() && end());
      const cancel = this.#clock.at(this.#clock.now() + limit, end);
      this.#waiters.add(look);
    });
  }

  #report(): void {
    const inTouch = this.#member.liveness.inTouch;
    if (inTouch === this.#reported) return;
    if (!inTouch) {
      const then = this.#refusing ? "Refusing every machine" : "Serving from local state";
      this.#log.error(`Out of touch with etcd (${this.#fault}). ${then} meanwhile`);
    } else if (this.#reported === false) this.#log.warning("In touch with etcd again");
    else this.#log.info(`In touch with etcd, as ${this.#settings.name}`);
    this.#reported = inTouch;
  }

  async #stayConnected(): Promise<void> {
    for (let pause = QUICKEST; !this.#stopped; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
      const began = this.#clock.now();
      const gateway = await this.#connect();
      if (gateway) {
        await this.#serve(gateway).catch((error) => gateway.close(error));
        this.#fault = gateway.fault;
      }
      if (!this.#stopped) this.#log.debug(`No connection to etcd: ${this.#fault}`);
      if (gateway && this.#clock.now() - began > LONGEST_PAUSE) pause = QUICKEST;
      await this.#until(() => this.#stopped, pause);
    }
  }

  /** Tries all members at once, so that one that is frozen costs no time. */
  async #connect(): Promise<Connection | undefined> {
    const { endpoints } = this.#settings;
    const all = this.#gateways = endpoints.map((url) => this.connectTo(url));
    const first = await Promise.any(
      all.map((gateway) =>
        gateway.open().then(() => gateway, (error) => {
          gateway.close(error);
          throw error;
        })
      ),
    ).catch(() => void (this.#fault = all.map(({ fault }) => fault).join("; ")));
    for (const gateway of all) if (gateway !== first) gateway.close();
    return first;
  }

  /** Goes on until the gateway is closed, which the first failure does. */
  async #serve(gateway: Connection): Promise<void> {
    const member = this.#member;
    member.beginListing();
    const revision = await gateway.list((entry) => {
      this.#listing = true;
      member.find(entry);
    }).finally(() => {
      this.#listing = false;
      this.#wake();
    });
    member.endListing();
    this.#log.debug(`Connected to etcd at ${gateway.endpoint}`);
    this.#fault = `${gateway.endpoint}: it does not answer`;
    this.#echoed = this.#clock.now();
    this.#compaction.begin(revision);
    const watching = gateway.watch(revision, (entry) => {
      if (member.hear(entry)) this.#echoed = this.#clock.now();
      this.#compaction.count(entry);
      this.#wake();
    });
    const ended = (error: Error): void => {
      gateway.close(error);
      this.#wake();
    };
    await Promise.all([watching.catch(ended), this.#write(gateway).catch(ended)]);
  }

  async #write(gateway: Connection): Promise<void> {
    const [member, clock] = [this.#member, this.#clock];
    let told = -Infinity;
    const due = (): number => told + (member.urgent || this.#flushing ? QUICKEST : BEAT);
    while (!gateway.closed) {
      const writes = member.lockWrites();
      if (writes.length > 0) {
        for (const entry of await gateway.swap(writes, LAST_CHANGE)) member.find(entry);
      }
      this.#wake();
      if (clock.now() >= due()) {
        told = clock.now();
        const isResting = !this.#flushing && member.isAtRest && await this.#probe(gateway);
        if (!isResting) await this.#writeHeartbeat(gateway);
        this.#compaction.look(gateway);
        this.#wake();
      }
      if (clock.now() - this.#echoed > STALLED) throw new Error("its watch has stalled");
      const planned = due();
      await this.#until(
        () => gateway.closed || member.hasLockWrites || due() < planned,
        planned - clock.now(),
      );
    }
  }

  async #writeHeartbeat(gateway: Connection): Promise<void> {
    const member = this.#member;
    const [heartbeat, last] = [member.heartbeat(), this.#flushing];
    await gateway.put(member.heartbeatKey, JSON.stringify(heartbeat));
    member.requests.told(heartbeat);
    // One heartbeat may not hold all that there is to tell.
    if (last && !member.urgent) this.#flushing = false;
  }

  /**
   * Proves what the echo of a heartbeat would, without a write: that etcd takes writes, and that
   * the watch has brought all that any server has written. False if the watch may be behind.
   */
  async #probe(gateway: Connection): Promise<boolean> {
    const member = this.#member;
    const [asked, heard] = [this.#clock.now(), member.lastWrite];
    const written = await gateway.probe([LAST_CHANGE, HEARTBEATS], member.heartbeatKey);
    if (written !== heard && written !== member.lastWrite) return false;
    member.liveness.prove(asked);
    this.#echoed = this.#clock.now();
    return true;
  }
}
