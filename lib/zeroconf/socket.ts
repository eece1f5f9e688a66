/** The multicast socket of one link, on npm:multicast-dns. */
import { Buffer } from "node:buffer";
import { createSocket } from "node:dgram";
import multicastDns from "multicast-dns";
import { withoutZone } from "../base/address.ts";
import type { Send } from "./answerer.ts";
import { isOnLink, type Link } from "./links.ts";
import type { Packet, Peer, ResourceRecord } from "./packet.ts";

export type LinkSocket = { readonly send: Send; close(): void };

export type SocketListener = {
  /** Our instance label, in which a dot is an ordinary character. */
  instance(): string;
  hear(packet: Packet, peer: Peer): void;
  /** The socket is of no more use. */
  broken(error: Error): void;
};

/** The library splits every name at its dots, so those of the instance travel through it as NULs. */
function masked(instance: string): string {
  return instance.replaceAll(".", "\0");
}

function withMaskedNames(packet: Packet, instance: string): Packet {
  const mask = <T>(name: T): T | string =>
    typeof name === "string" && name.toLowerCase().startsWith(`${instance.toLowerCase()}._mandos.`)
      ? masked(instance) + name.slice(instance.length)
      : name;
  const records = (list: readonly ResourceRecord[] = []): ResourceRecord[] =>
    list.filter(({ type }) => type !== "NSEC" || !instance.includes("."))
      .map((record) => ({ ...record, name: mask(record.name), data: mask(record.data) }));
  return {
    ...packet,
    questions: packet.questions?.map((question) => ({ ...question, name: mask(question.name) })),
    answers: records(packet.answers),
    authorities: records(packet.authorities),
    additionals: records(packet.additionals),
  };
}

function unmask(bytes: Buffer, instance: string): Buffer {
  const label = Buffer.from(`${masked(instance)}\x07_mandos`);
  for (let at = bytes.indexOf(label); at >= 0; at = bytes.indexOf(label, at + 1)) {
    bytes.write(instance, at);
  }
  return bytes;
}

export function openSocket(link: Link, listener: SocketListener): LinkSocket {
  // Binding to the group, not to the wildcard, leaves unicast to port 5353 for an Avahi beside us.
  const options = link.family === "IPv6"
    ? {
      type: "udp6",
      ip: "ff02::fb",
      interface: `::%${link.name}`,
      bind: `ff02::fb%${link.name}`,
    } as const
    : {
      type: "udp4",
      ip: "224.0.0.251",
      interface: link.addresses[0],
      bind: "224.0.0.251",
    } as const;
  const socket = createSocket({ type: options.type, reuseAddr: true });
  const sendBytes = socket.send.bind(socket) as (...args: unknown[]) => void;
  socket.send = (bytes: unknown, ...rest: unknown[]): void =>
    sendBytes(unmask(bytes as Buffer, listener.instance()), ...rest);

  const mdns = multicastDns({ ...options, socket });
  mdns.on("error", listener.broken);
  mdns.on("packet", (packet: Packet, { address, port }: Peer) => {
    if (port !== 0 && isOnLink(link, address)) {
      listener.hear(packet, { address: withoutZone(address), port });
    }
  });
  return {
    send: (packet, peer) =>
      new Promise((resolve) =>
        mdns.send(
          withMaskedNames(packet, listener.instance()),
          peer,
          (error?: Error) => resolve(!error),
        )
      ),
    close: () => mdns.destroy(),
  };
}
