/** The exchange with one booting machine, from its version line to the hang-up. */
import { unmapped } from "../base/address.ts";
import { reasonOf } from "../base/errors.ts";
import { quoted } from "../base/text.ts";
import { SECOND } from "../base/time.ts";
import type { Failure } from "../clients/events.ts";
import type { Registry } from "../clients/registry.ts";
import type { Link } from "../net/link.ts";
import type { ConnectionLimiter } from "../net/connection-limiter.ts";
import { UnwantedKey } from "../tls/alert.ts";
import { FRESH, handshake, type ProvenPeer } from "../tls/handshake.ts";
import type { Offer } from "../tls/messages.ts";
import type { Guards } from "./guards.ts";
import { release, type Visit } from "./release.ts";
import { FairQueue } from "./fair-queue.ts";

/** The time limit of each stage: the version line, the handshake, and taking the secret. */
export const STAGE_LIMIT: number = 15 * SECOND;
/** All that a peer may send. A handshake with the largest key takes under 5 KiB. */
export const BYTE_LIMIT: number = 24 * 1024;
const LINE_LIMIT = 1024;

class WrongVersion extends Error {}
/** The peer left before its version line, as a load balancer's health check does. */
class NoVersion extends Error {}

export class Exchanges {
  readonly #waiting = new Set<Link>();
  readonly #registry: Registry;
  readonly #offer: Offer;
  readonly #limiter: ConnectionLimiter;
  readonly #maxWaiting: number;
  readonly #guards: Guards;
  readonly #signatureChecks: FairQueue;

  constructor(
    registry: Registry,
    offer: Offer,
    limiter: ConnectionLimiter,
    maxWaiting: number,
    guards: Guards,
  ) {
    this.#guards = guards;
    this.#registry = registry;
    this.#offer = offer;
    this.#limiter = limiter;
    this.#maxWaiting = maxWaiting;
    this.#signatureChecks = new FairQueue(registry.clock);
  }

  async serve(link: Link): Promise<void> {
    const { events } = this.#registry;
    const address = unmapped(link.address);
    try {
      const peer = await this.#identify(link);
      const client = this.#registry.byKey(peer.keyId);
      if (client === undefined) {
        events.emit({ type: "unknown_key", keyId: peer.keyId, address });
        await peer.finish();
      } else {
        this.#limiter.enter(link);
        await release(this.#registry, client, this.#visit(link, peer, address), this.#guards);
      }
    } catch (error) {
      if (link.dropped === "shutdown") return;
      if (error instanceof NoVersion && link.dropped === undefined) return;
      if (error instanceof UnwantedKey) {
        events.emit({ type: "unknown_key", keyId: error.keyId, address });
        return await link.hangUp();
      }
      const failure: Failure = link.dropped ??
        (error instanceof WrongVersion ? "version" : "handshake");
      events.emit({
        type: "failed",
        failure,
        address,
        reason: link.dropped ? "" : reasonOf(error),
      });
      if (failure === "version") return;
    }
    await link.hangUp();
  }

  /** Closes the connections that wait for approval. They will try again. */
  stop(): void {
    for (const link of this.#waiting) link.close("shutdown");
  }

  async #identify(link: Link): Promise<ProvenPeer> {
    const { clock, events } = this.#registry;
    const line = await link.readUntil("\n", LINE_LIMIT).catch(() => {
      throw new NoVersion();
    });
    if (line === undefined) throw new WrongVersion(`no line end in ${LINE_LIMIT} bytes`);
    if (!/^[ \t]*1([ \t\r]|$)/.test(line)) throw new WrongVersion(quoted(line.trim(), 40));
    this.#limiter.enter(link);
    const started = clock.now();
    const peer = await handshake(link, this.#offer, FRESH, {
      wants: (keyId) => this.#registry.byKey(keyId) !== undefined,
      turn: (keyId) => this.#signatureChecks.take(keyId, link),
    });
    events.emit({ type: "proved", handshakeMs: clock.now() - started });
    return peer;
  }

  #visit(link: Link, peer: ProvenPeer, address: string): Visit {
    return {
      peer,
      address,
      beginWaiting: (): boolean => {
        if (this.#waiting.size >= this.#maxWaiting) return false;
        link.keepAlive();
        this.#waiting.add(link);
        this.#limiter.leave(link);
        return true;
      },
      endWaiting: (): void => {
        this.#waiting.delete(link);
        this.#limiter.enter(link);
      },
    };
  }
}
