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

/**
 * Over IPv4 only node:dgram can choose the interface to send on, but its reading cannot be rate
 * limited. So it is bound to an unassigned group, where it receives nothing and still has our port.
 */
function ipv4Sender(link: MulticastLink, broken: (error: unknown) => void): Sender {
  const socket = createSocket({ type: "udp4", reuseAddr: true }).on("error", broken);
  socket.bind(MDNS_PORT, "224.0.0.0", () => {
    try {
      socket.setMulticastInterface(link.addresses[0]!);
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

/** Throws if the link cannot be bound to. */
export function openSocket(
  link: MulticastLink,
  listener: SocketListener,
  clock: Clock,
): LinkSocket {
  const group = GROUP[link.family];
  // Binding to the group, not to the wildcard, leaves unicast to port 5353 for an Avahi beside us.
  // The zone is the interface's index, since the runtimes do not take every name there.
  const socket = Deno.listenDatagram({
    transport: "udp",
    hostname: link.family === "IPv6" ? `${group}%${link.index}` : group,
    port: MDNS_PORT,
    reuseAddress: true,
    loopback: true,
  });
  const sender: Sender = link.family === "IPv4" ? ipv4Sender(link, listener.broken) : {
    send: (bytes, { address, port }) =>
      socket.send(bytes, { transport: "udp", hostname: address, port }),
    close: () => {},
  };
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
    : socket.joinMulticastV4(group, link.addresses[0]!);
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
