/** The multicast socket of one link. */
import { createSocket } from "node:dgram";
import { withoutZone } from "../base/address.ts";
import type { Clock } from "../base/clock.ts";
import type { Send } from "./answerer.ts";
import { isOnLink, type MulticastLink } from "./links.ts";
import {
  decodePacket,
  encodePacket,
  MAX_PACKET,
  MDNS_PORT,
  type Packet,
  type UdpPeer,
} from "./packet.ts";
import { receiveLimited } from "./rate-limit.ts";

export type LinkSocket = { readonly send: Send; close(): void };

export type SocketListener = {
  hear(packet: Packet, peer: UdpPeer): void;
  /** Packets arrive faster than the rate limit lets them be read. */
  flooded(): void;
  /** The socket is of no more use. */
  broken(error: unknown): void;
};

type Sender = { send(bytes: Uint8Array, to: UdpPeer): Promise<unknown>; close(): void };

const GROUP = { IPv4: "224.0.0.251", IPv6: "ff02::fb" } as const;

/** Over IPv4, an interface is named by one of its addresses. */
const ipv4Of = (link: MulticastLink): string => link.addresses[0] ?? link.routed[0]!;

/**
 * Over IPv4 only node:dgram can choose the interface to send on, but its reading cannot be rate
 * limited. So it is bound to an unassigned group, where it receives nothing and still has our port.
 */
function ipv4Sender(link: MulticastLink, broken: (error: unknown) => void): Sender {
  const socket = createSocket({ type: "udp4", reuseAddr: true }).on("error", broken);
  socket.bind(MDNS_PORT, "224.0.0.0", () => {
    try {
      socket.setMulticastInterface(ipv4Of(link));
      socket.setMulticastTTL(255);
    } catch (error) {
      broken(error);
    }
  });
  return {
    send: (bytes, { address, port }) =>
      new Promise((resolve, reject) =>
        socket.send(bytes, port, address, (error) => error ? reject(error) : resolve(bytes))
      ),
    close: () => socket.close(),
  };
}

function bindToGroup({ family, index }: MulticastLink): Deno.DatagramConn {
  // Binding to the group, not to the wildcard, leaves unicast to port 5353 for an Avahi beside us.
  // The zone is the interface's index, since the runtimes do not take every name there.
  return Deno.listenDatagram({
    transport: "udp",
    hostname: family === "IPv6" ? `${GROUP.IPv6}%${index}` : GROUP.IPv4,
    port: MDNS_PORT,
    reuseAddress: true,
    loopback: true,
  });
}

function senderFor(
  link: MulticastLink,
  socket: Deno.DatagramConn,
  broken: (error: unknown) => void,
): Sender {
  return link.family === "IPv4" ? ipv4Sender(link, broken) : {
    send: (bytes, { address, port }) =>
      socket.send(bytes, { transport: "udp", hostname: address, port }),
    close: () => {},
  };
}

/** Whether another program has the mDNS port and does not share it. Throws on any other fault. */
export function isPortHeld(link: MulticastLink): boolean {
  try {
    bindToGroup(link).close();
    return false;
  } catch (error) {
    if (error instanceof Deno.errors.AddrInUse) return true;
    throw error;
  }
}

/** Has the port only while it sends. False if a packet did not leave. Throws if it cannot bind. */
export async function sendOnce(link: MulticastLink, packets: readonly Packet[]): Promise<boolean> {
  const socket = bindToGroup(link);
  const failure = Promise.withResolvers<never>();
  const sender = senderFor(link, socket, failure.reject);
  try {
    const group = { address: GROUP[link.family], port: MDNS_PORT };
    for (const packet of packets) {
      await Promise.race([failure.promise, sender.send(encodePacket(packet), group)]);
    }
    return true;
  } catch {
    return false;
  } finally {
    sender.close();
    socket.close();
  }
}

/** Throws if the link cannot be bound to. */
export function openSocket(
  link: MulticastLink,
  listener: SocketListener,
  clock: Clock,
): LinkSocket {
  const group = GROUP[link.family];
  const socket = bindToGroup(link);
  const sender = senderFor(link, socket, listener.broken);
  let open = true;

  const buffer = new Uint8Array(MAX_PACKET);
  async function receive(): Promise<number> {
    const [bytes, from] = await socket.receive(buffer);
    const { hostname, port } = from as Deno.NetAddr;
    const packet = port !== 0 && isOnLink(link, hostname) && decodePacket(bytes);
    if (packet) listener.hear(packet, { address: withoutZone(hostname), port });
    return bytes.length;
  }
  const joined: Promise<unknown> = link.family === "IPv6"
    ? socket.joinMulticastV6(group, link.index)
    : socket.joinMulticastV4(group, ipv4Of(link));
  joined.then(() => receiveLimited(clock, receive, listener.flooded))
    .catch((error) => open && listener.broken(error));

  return {
    send: (packet, peer = { address: group, port: MDNS_PORT }) =>
      sender.send(encodePacket(packet), peer).then(() => true, () => false),
    close(): void {
      open = false;
      sender.close();
      socket.close();
    },
  };
}
