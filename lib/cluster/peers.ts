/**
 * The other servers, and what their clocks show.
 *
 * A heartbeat names the time that its reader's own monotonic clock had certainly reached when it was
 * written: the last that the writer heard from that reader, plus what has passed since. So one that
 * is delayed, restored or replayed is as old as it really is, whatever any wall clock says.
 */
import type { Clock } from "../base/clock.ts";
import { instantOf } from "../clients/locks.ts";
import { type Heartbeat, MAX_SERVERS, recordClockOf } from "./formats.ts";
import type { ServerStatus } from "./sharing.ts";
import { SILENCE } from "./liveness.ts";
import { PeerClock } from "./peer-clock.ts";

export type Peer = Pick<Heartbeat, "run" | "session" | "at" | "config"> & {
  readonly name: string;
  /** It runs release 2.1.0. */
  readonly older: boolean;
  /** When `at` was heard. Undefined if it was only found in etcd. */
  readonly heard?: number;
  readonly clock: PeerClock;
};

export class Peers {
  /** By run, so that two servers with one name still work. The last heard is last. */
  readonly #peers = new Map<string, Peer>();

  constructor(readonly self: string, readonly clock: Clock) {}

  get all(): Peer[] {
    return [...this.#peers.values()];
  }

  get hasOlder(): boolean {
    return this.#peers.values().some(({ older }) => older);
  }

  get(run: string): Peer | undefined {
    return this.#peers.get(run);
  }

  /** It has just been heard. One that is at rest writes too seldom for that. */
  isLive(run: string): boolean {
    return this.clock.now() - (this.#peers.get(run)?.heard ?? -Infinity) < SILENCE;
  }

  /** A heartbeat that lay in etcd, for who knows how long. */
  find(name: string, heartbeat: Heartbeat): void {
    const known = name === this.self || this.#peers.values().some((peer) => peer.name === name);
    if (!known && this.#peers.size < MAX_SERVERS) this.#add(name, heartbeat);
  }

  /** Returns the peer that wrote it. */
  hear(name: string, heartbeat: Heartbeat): Peer {
    const clock = this.#peers.get(heartbeat.run)?.clock;
    for (const peer of this.#peers.values()) {
      // An upgraded server is back so soon that its last run may still count as live.
      const superseded = peer.name === name && (peer.older || !this.isLive(peer.run));
      if (superseded || peer.run === heartbeat.run) this.#peers.delete(peer.run);
    }
    if (this.#peers.size >= MAX_SERVERS) this.#peers.delete(this.#peers.keys().next().value!);
    return this.#add(name, heartbeat, this.clock.now(), clock);
  }

  /** Its heartbeat has been deleted, which is how a server is retired. */
  drop(name: string): void {
    for (const peer of this.#peers.values()) if (peer.name === name) this.#peers.delete(peer.run);
  }

  clocks(now: number): Heartbeat["clocks"] {
    return [...this.#peers.values()].flatMap(({ session, at, heard }) =>
      heard === undefined ? [] : [{ session, at: instantOf(at + now - heard) }]
    ).slice(1 - MAX_SERVERS); // The record clock takes a place too.
  }

  status(config: string): ServerStatus[] {
    const shown = this.#peers.values().filter(({ name, run }) =>
      name !== this.self || this.isLive(run)
    );
    return [...new Map(shown.map((peer) => [peer.name, peer])).values()].map((peer) => ({
      name: peer.name,
      self: false,
      lastHeard: peer.heard === undefined
        ? undefined
        : Math.round(peer.heard + this.clock.offset()),
      sameConfig: peer.config === config,
      older: peer.older,
    }));
  }

  #add(
    name: string,
    heartbeat: Heartbeat,
    heard?: number,
    clock: PeerClock = new PeerClock(),
  ): Peer {
    const { run, session, at, config } = heartbeat;
    const older = recordClockOf(heartbeat) === undefined;
    const peer = { name, run, session, at, config, older, heard, clock };
    this.#peers.set(run, peer);
    return peer;
  }
}
