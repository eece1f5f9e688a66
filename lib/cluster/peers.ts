/**
 * The other servers, and what their clocks show.
 *
 * A bulletin names the time that its reader's own monotonic clock had certainly reached when it was
 * written: the last that the writer heard from that reader, plus what has passed since. So one that
 * is delayed, restored or replayed is as old as it really is, whatever any wall clock says.
 */
import type { Clock } from "../base/clock.ts";
import { type Bulletin, instantOf, MAX_SERVERS } from "./formats.ts";
import type { ServerStatus } from "./sharing.ts";
import { SILENCE } from "./touch.ts";

export type Peer = Pick<Bulletin, "run" | "session" | "at" | "config"> & {
  readonly name: string;
  /** When `at` was heard. Undefined if it was only found in etcd. */
  readonly heard?: number;
};

export class Peers {
  /** By run, so that two servers with one name still work. The last heard is last. */
  readonly #peers = new Map<string, Peer>();

  constructor(readonly self: string, readonly clock: Clock) {}

  get(run: string): Peer | undefined {
    return this.#peers.get(run);
  }

  isLive(run: string): boolean {
    return this.clock.now() - (this.#peers.get(run)?.heard ?? -Infinity) < SILENCE;
  }

  /** A bulletin that lay in etcd, for who knows how long. */
  find(name: string, bulletin: Bulletin): void {
    const known = name === this.self || this.#peers.values().some((peer) => peer.name === name);
    if (!known && this.#peers.size < MAX_SERVERS) this.#add(name, bulletin);
  }

  hear(name: string, bulletin: Bulletin): void {
    for (const peer of this.#peers.values()) {
      const superseded = peer.name === name && !this.isLive(peer.run);
      if (superseded || peer.run === bulletin.run) this.#peers.delete(peer.run);
    }
    if (this.#peers.size >= MAX_SERVERS) this.#peers.delete(this.#peers.keys().next().value!);
    this.#add(name, bulletin, this.clock.now());
  }

  /** Its bulletin has been deleted, which is how a server is retired. */
  drop(name: string): void {
    for (const peer of this.#peers.values()) if (peer.name === name) this.#peers.delete(peer.run);
  }

  clocks(now: number): Bulletin["clocks"] {
    return [...this.#peers.values()].flatMap(({ session, at, heard }) =>
      heard === undefined ? [] : [{ session, at: instantOf(at + now - heard) }]
    );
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
    }));
  }

  #add(name: string, { run, session, at, config }: Bulletin, heard?: number): void {
    this.#peers.set(run, { name, run, session, at, config, heard });
  }
}
