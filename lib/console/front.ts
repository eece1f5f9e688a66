/**
 * Accepts connections, and relays their bytes to `Deno.serve` on loopback. That puts no limit on
 * its connections and cannot drop one in the middle of a TLS handshake, so strangers who connect
 * and say nothing would use up the descriptors.
 */
import { parsePrefix, unmapped, within, withoutZone } from "../base/address.ts";
import type { Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import type { Acceptor, Link } from "../net/link.ts";
import { acceptConnections } from "../net/listener.ts";
import { Lobby } from "../net/lobby.ts";
import { writeAll } from "../system/files.ts";

export const INNER_HOST = "127.0.0.1";

/** Each takes three descriptors, and all fit in the usual limit of 1,024. */
export const MAX_STRANGERS = 128;
const MAX_KNOWN = 128;
/** From one network, so that its flood leaves room, and time, for a phone on a slow line. */
export const MAX_NEIGHBOURS = 16;
/** From its last request. */
const STRANGERS_TIME: number = 30 * SECOND;

export type Connection = {
  readonly address: string;
  /** It has shown a credential, so no flood of strangers may push it out. */
  vouch(): void;
};

export function isLoopback(address: string): boolean {
  return within(address, ["127.0.0.0/8", "::1"]);
}

/** An IPv4 address, or an IPv6 /64. A proxy on loopback speaks for all, and so has none. */
function networkOf(address: string): bigint | undefined {
  const host = isLoopback(address) ? undefined : parsePrefix(withoutZone(address));
  return host?.width === 128 ? host.value >> 64n << 64n : host?.value;
}

type Reader = { read(buffer: Uint8Array): Promise<number | null> };

async function relay(from: Reader, write: (bytes: Uint8Array) => Promise<void>): Promise<void> {
  const buffer = new Uint8Array(16 * 1024);
  for (let count; (count = await from.read(buffer)) !== null;) {
    await write(buffer.subarray(0, count));
  }
}

export class Front {
  /** By the port from which each is relayed. */
  readonly #links = new Map<number, Link>();
  /** The one that was used longest ago comes first. */
  readonly #known = new Set<Link>();
  readonly #strangers: Lobby;
  /** Of the strangers, oldest first. */
  readonly #networks = new Map<Link, bigint>();

  constructor(clock: Clock) {
    this.#strangers = new Lobby(clock, MAX_STRANGERS, STRANGERS_TIME);
  }

  open(acceptor: Acceptor, innerPort: number): void {
    acceptConnections(acceptor, {
      lobby: this.#strangers,
      byteLimit: Infinity,
      admits: () => true,
      serve: (link) => this.#serve(link, innerPort),
      onFault: () => {}, // Connections break all day.
    });
  }

  /** For a request that has just come. Undefined if it did not come through here. */
  connectionFrom({ hostname, port }: Deno.NetAddr): Connection | undefined {
    const link = this.#links.get(port);
    if (link === undefined || hostname !== INNER_HOST) return undefined;
    if (!this.#known.has(link)) this.#strangers.enter(link);
    return {
      address: unmapped(link.address),
      vouch: () => this.#links.get(port) === link && this.#vouchFor(link),
    };
  }

  #vouchFor(link: Link): void {
    this.#strangers.leave(link);
    this.#networks.delete(link);
    if (!this.#known.delete(link)) link.keepAlive();
    this.#known.add(link);
    const [stalest] = this.#known;
    if (this.#known.size > MAX_KNOWN && this.#known.delete(stalest!)) stalest!.close("overload");
  }

  async #serve(link: Link, port: number): Promise<void> {
    const network = networkOf(link.address);
    const neighbours = [...this.#networks].filter(([, each]) => each === network);
    if (neighbours.length >= MAX_NEIGHBOURS) {
      const [oldest] = neighbours[0]!;
      this.#networks.delete(oldest);
      this.#strangers.leave(oldest);
      oldest.close("overload");
    }
    if (network !== undefined) this.#networks.set(link, network);
    await this.#relay(link, port).finally(() => this.#networks.delete(link));
  }

  async #relay(link: Link, port: number): Promise<void> {
    using inner = await Deno.connect({ hostname: INNER_HOST, port });
    inner.setNoDelay(true);
    const from = inner.localAddr.port;
    this.#links.set(from, link);
    try {
      // One who is still sending a body that was refused must get to read why.
      const answers = relay(inner, (bytes) => link.write(bytes)).finally(() => link.hangUp());
      const requests = relay(link, (bytes) => writeAll(inner, bytes).catch(() => {}));
      await Promise.race([answers, requests]);
    } finally {
      this.#links.delete(from);
      this.#known.delete(link);
    }
  }
}
