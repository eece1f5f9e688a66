/** Multicast DNS packets that are made to be costly to read. */
import { Buffer } from "node:buffer";
import { MAX_PACKET } from "../../lib/zeroconf/packet.ts";
import { on } from "./network.ts";
import { Process } from "./process.ts";

const TYPE = { PTR: 12, TXT: 16, NSEC: 47 };
const u16 = (value) => String.fromCharCode(value >> 8, value & 0xff);
/** A name as it is on the wire, with one character to a byte. */
export const nameOf = (...labels) =>
  [...labels, ""].map((label) => String.fromCharCode(label.length) + label).join("");

const SERVICE = nameOf("_mandos", "_tcp", "local");
const pointerTo = (at) => u16(0xc000 + at);
const FIRST_NAME = pointerTo(12);
const question = (name) => name + u16(TYPE.PTR) + u16(1);
const record = (name, type, data) =>
  name + u16(type) + u16(1) + u16(0) + u16(4500) + u16(data.length) + data;

function packet(flags, questions, answers = []) {
  const header = [0, flags, questions.length, answers.length, 0, 0].map(u16);
  const bytes = Buffer.from([...header, ...questions, ...answers].join(""), "latin1");
  if (bytes.length > MAX_PACKET) throw new Error(`${bytes.length} bytes are too many`);
  return bytes;
}

const CHAIN = 2000;
/** The data of a first record, in which each pointer leads to the one before it. */
const chain = "\0\0" + Array.from({ length: CHAIN }, (_, at) => pointerTo(23 + 2 * at)).join("");

const ALL_TYPES = "\0" + `\x01\xff${"\xff".repeat(255)}`.repeat(34);

export const COSTLY_PACKETS = {
  "739 questions and 316 known answers": packet(
    0,
    [question(SERVICE), ...Array(738).fill(question(FIRST_NAME))],
    Array(316).fill(record(FIRST_NAME, TYPE.PTR, FIRST_NAME)),
  ),
  "1,450 names of 127 labels": packet(0, [
    question(nameOf(..."a".repeat(127))),
    ...Array(1449).fill(question(FIRST_NAME)),
  ]),
  "400 names behind 2,000 pointers": packet(0x8400, [], [
    record("\0", TYPE.TXT, chain),
    ...Array(400).fill(record(pointerTo(23 + 2 * CHAIN), TYPE.TXT, "")),
  ]),
  "an NSEC record of 69,000 types": packet(0x8400, [], [record("\0", TYPE.NSEC, ALL_TYPES)]),
  "a TXT record of 8,900 strings": packet(0x8400, [], [record("\0", TYPE.TXT, "\0".repeat(8900))]),
};

export const SMALL_QUERY = packet(0, [question(SERVICE)]);

const FLOOD = `import socket, sys, time
s = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
count, rate, packets = int(sys.argv[1]), int(sys.argv[2]), [bytes.fromhex(p) for p in sys.argv[3:]]
group, began = ("ff02::fb", 5353, 0, socket.if_nametoindex("eth0")), time.monotonic()
for sent in range(count):
    s.sendto(packets[sent % len(packets)], group)
    if sent == 0: print("flooding", flush=True)
    time.sleep(max(0, began + sent / rate - time.monotonic()))`;

/** Sends `count` of `packets`, in turn, from the neighbour `host` to its link's mDNS group. */
export async function startFlood(host, packets, { count = 120_000, perSecond = 2000 } = {}) {
  const args = [`${count}`, `${perSecond}`, ...packets.map((bytes) => bytes.toHex())];
  const flood = new Process(on(host, ["/usr/bin/python3", "-c", FLOOD, ...args]));
  await flood.waitFor("flooding");
  return flood;
}
