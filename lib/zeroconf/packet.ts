/** DNS messages (RFC 1035 §4). dns-packet reads and writes them, behind a guard against costly ones. */
import { Buffer } from "node:buffer";
import dns from "dns-packet";
import types from "dns-packet/types.js";

/** Names are dotted, as in "Mandos._mandos._tcp.local", and types are names such as "SRV". */
export type Question = { readonly name: string; readonly type: string; readonly class?: string };

export type ResourceRecord = Question & {
  /** In seconds. */
  readonly ttl: number;
  /** The cache-flush bit, which marks a record as unique to one responder. */
  readonly flush?: boolean;
  /** In the form that dns-packet has for the record's type. */
  readonly data?: unknown;
};

export type Packet = {
  readonly id?: number;
  readonly flags?: number;
  readonly questions?: readonly Question[];
  readonly answers?: readonly ResourceRecord[];
  readonly authorities?: readonly ResourceRecord[];
  readonly additionals?: readonly ResourceRecord[];
};

export type UdpPeer = { readonly address: string; readonly port: number };

export const SERVICE_TYPE = "_mandos._tcp.local";
export const MDNS_PORT = 5353;
/** RFC 6762 §17. */
export const MAX_PACKET = 9000;

export const RESPONSE = 0x8000;
export const AUTHORITATIVE_RESPONSE = 0x8400;
export const TRUNCATED = 0x0200;
export const OPCODE_AND_RCODE = 0x780f;

const HEADER_SIZE = 12;
const POINTER = 0xc0;
/** So that a small packet may repeat a long name, such as one under ip6.arpa. */
const SPARE_STEPS = 256;

/** dns-packet's names for the classes IN and ANY with the unicast-response bit, RFC 6762 §5.4. */
const UNICAST_CLASSES: readonly unknown[] = ["UNKNOWN_32769", "UNKNOWN_33023"];

export const wantsUnicast = (question: Question): boolean =>
  UNICAST_CLASSES.includes(question.class);

/** Only these types' data is ever compared. Some others cost dns-packet milliseconds to decode. */
const COMPARED_TYPES: readonly string[] = ["A", "AAAA", "PTR", "SRV", "TXT"];

/** A record from the network is compared with ours on every link, and is encoded only once. */
const sortKeys = new WeakMap<ResourceRecord, string>();

/** A record's type and then its uncompressed data, in hex, which sorts as the bytes do. */
export function sortKey(record: ResourceRecord): string {
  if (!sortKeys.has(record)) {
    const { type, data } = record;
    const bytes = COMPARED_TYPES.includes(type) ? dns.record(type).encode(data) : Buffer.alloc(2);
    bytes.writeUInt16BE(types.toType(type)); // In place of the data's length.
    sortKeys.set(record, bytes.toString("hex"));
  }
  return sortKeys.get(record)!;
}

/**
 * An instance name is one label that may contain dots (RFC 6763 §4.3), but dns-packet starts a new
 * label at every dot. So it is given this character in their place, and the bytes are put right after.
 */
const DOT_MASK = "\x7f";
const INSTANCE = /^.+(?=\._mandos\._tcp\.local$)/is;

export function encodePacket(packet: Packet): Uint8Array {
  const maskedNames = new Set<string>();
  const copy = JSON.parse(JSON.stringify(packet), (_, value) => {
    if (typeof value !== "string") return value;
    const masked = value.replace(INSTANCE, (label) => label.replaceAll(".", DOT_MASK));
    if (masked !== value) maskedNames.add(masked);
    return masked;
  });
  const type = copy.flags & RESPONSE ? "response" : "query";
  let wire: string = dns.encode({ ...copy, type }).toString("latin1");
  for (const name of maskedNames) {
    const masked: string = dns.name.encode(name).toString("latin1");
    wire = wire.replaceAll(masked, () => masked.replaceAll(DOT_MASK, "."));
  }
  return Buffer.from(wire, "latin1");
}

/**
 * Whether following every compression pointer takes about one step a byte at most.
 * dns-packet has no such limit, and many pointers to one long name would take it quadratic time.
 * Any byte that looks like a pointer is followed, so this needs no knowledge of records.
 */
function hasCheapNames(bytes: Uint8Array): boolean {
  let stepsLeft = bytes.length + SPARE_STEPS;
  for (let start = HEADER_SIZE; start < bytes.length; start++) {
    if (bytes[start]! < POINTER) continue;
    for (let at = start, limit = start; bytes[at];) {
      if (--stepsLeft < 0) return false;
      const byte = bytes[at]!;
      const target = byte - POINTER << 8 | bytes[at + 1]!;
      if (byte < 64) at += 1 + byte;
      else if (byte >= POINTER && target < limit) at = limit = target;
      else break; // dns-packet refuses any other label, and a pointer that does not lead back.
    }
  }
  return true;
}

/** Undefined for a malformed or costly packet. */
export function decodePacket(bytes: Uint8Array): Packet | undefined {
  if (!hasCheapNames(bytes)) return undefined;
  const buffer = Buffer.from(bytes); // A copy, since the decoded data points into it.
  let at = HEADER_SIZE;

  function question(): Question {
    const decoded = dns.question.decode(buffer, at);
    at += dns.question.decode.bytes;
    return decoded;
  }
  // `dns.decode` would let a record run past its length, so each one is cut out for it here.
  function record(): ResourceRecord {
    const start = at;
    const head = question(); // A record starts as a question does.
    const ttl = buffer.readUInt32BE(at);
    at += 6 + buffer.readUInt16BE(at + 4);
    if (at > buffer.length) throw new RangeError("The packet is cut short");
    if (!COMPARED_TYPES.includes(head.type)) return { ...head, ttl };
    return dns.answer.decode(buffer.subarray(0, at), start);
  }
  function section<T extends Question>(countAt: number, read: () => T): T[] {
    const items: T[] = [];
    for (let count = buffer.readUInt16BE(countAt); count > 0; count--) items.push(read());
    return items.filter((item) => ["IN", "ANY"].includes(item.class!) || wantsUnicast(item));
  }

  try {
    return {
      id: buffer.readUInt16BE(0),
      flags: buffer.readUInt16BE(2),
      questions: section(4, question),
      answers: section(6, record),
      authorities: section(8, record),
      additionals: section(10, record),
    };
  } catch {
    return undefined;
  }
}
