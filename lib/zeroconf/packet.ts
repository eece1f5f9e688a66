/**
 * DNS messages, RFC 1035 §4. Names and data stay as they are on the wire, uncompressed, in strings
 * of one character to a byte. So a dot in a label is nothing special, and they sort as bytes do.
 */
import { Buffer } from "node:buffer";

export const TYPE = { A: 1, PTR: 12, TXT: 16, AAAA: 28, SRV: 33, NSEC: 47, ANY: 255 } as const;

export type Question = {
  readonly name: string;
  readonly type: number;
  /** The asker would like a unicast answer, RFC 6762 §5.4. */
  readonly unicast?: boolean;
};

export type ResourceRecord = {
  readonly name: string;
  readonly type: number;
  /** In seconds. */
  readonly ttl: number;
  /** The cache-flush bit, which marks a record as unique to one responder. */
  readonly flush?: boolean;
  readonly data: string;
};

export type Packet = {
  readonly id?: number;
  readonly flags?: number;
  readonly questions?: readonly Question[];
  readonly answers?: readonly ResourceRecord[];
  readonly authorities?: readonly ResourceRecord[];
  readonly additionals?: readonly ResourceRecord[];
};

export type Peer = { readonly address: string; readonly port: number };

export const MDNS_PORT = 5353;
/** RFC 6762 §17. */
export const MAX_PACKET = 9000;

export const RESPONSE = 0x8000;
export const AUTHORITATIVE_RESPONSE = 0x8400;
export const TRUNCATED = 0x0200;
export const OPCODE_AND_RCODE = 0x780f;

const INTERNET = 1;
const ANY_CLASS = 255;
/** Of a class: "unicast" in a question, "flush" in a record. */
const TOP_BIT = 0x8000;
const POINTER = 0xc0;
/** Ours have four labels at most. Without a limit, compression makes the work quadratic. */
const MAX_LABELS_AND_POINTERS = 16;

export const u16 = (value: number): string => String.fromCharCode(value >> 8 & 0xff, value & 0xff);

export function nameOf(...labels: readonly string[]): string {
  return [...labels, ""].map((label) => Buffer.from(label))
    .map((bytes) => String.fromCharCode(bytes.length, ...bytes)).join("");
}

/** DNS ignores the case of ASCII letters only, RFC 6762 §16. No label's length looks like one. */
export function sameName(a: string, b: string): boolean {
  if (a.length !== b.length) return false;
  const lower = (code: number): number => code >= 0x41 && code <= 0x5a ? code + 0x20 : code;
  for (let at = 0; at < a.length; at++) {
    if (lower(a.charCodeAt(at)) !== lower(b.charCodeAt(at))) return false;
  }
  return true;
}

export function encodePacket(packet: Packet): Uint8Array {
  const { id = 0, flags = 0, questions = [] } = packet;
  const sections = [packet.answers ?? [], packet.authorities ?? [], packet.additionals ?? []];
  const head = (name: string, type: number, top?: boolean): string =>
    name + u16(type) + u16(INTERNET | (top ? TOP_BIT : 0));
  const parts = [
    ...[id, flags, questions.length, ...sections.map(({ length }) => length)].map(u16),
    ...questions.map(({ name, type, unicast }) => head(name, type, unicast)),
    ...sections.flat().map(({ name, type, flush, ttl, data }) =>
      head(name, type, flush) + u16(ttl >>> 16) + u16(ttl) + u16(data.length) + data
    ),
  ];
  return Buffer.from(parts.join(""), "latin1");
}

/** Past the end of the packet it reads nothing of use, and `at` shows that it went there. */
class Cursor {
  at = 0;

  constructor(readonly text: string) {}

  u16(): number {
    return this.text.charCodeAt(this.at++) << 8 | this.text.charCodeAt(this.at++);
  }

  /** The name that starts at `at`, or "" if it is malformed or too long to be one of ours. */
  nameAt(at: number): string {
    let name = "";
    for (let step = 0; step < MAX_LABELS_AND_POINTERS; step++) {
      const length = this.text.charCodeAt(at);
      if (length === 0) return `${name}\0`;
      if (length >= POINTER) at = length - POINTER << 8 | this.text.charCodeAt(at + 1);
      else if (length < 64) name += this.text.slice(at, at += 1 + length);
      else break;
    }
    return "";
  }

  name(): string {
    const name = this.nameAt(this.at);
    let length: number;
    while ((length = this.text.charCodeAt(this.at++)) > 0 && length < POINTER) this.at += length;
    if (length >= POINTER) this.at++;
    return name;
  }

  question(): Question | undefined {
    const [name, type, kind] = [this.name(), this.u16(), this.u16()];
    if ((kind & ~TOP_BIT) !== INTERNET && (kind & ~TOP_BIT) !== ANY_CLASS) return undefined;
    return { name, type, unicast: kind >= TOP_BIT };
  }

  record(): ResourceRecord | undefined {
    const [name, type, kind] = [this.name(), this.u16(), this.u16()];
    const ttl = this.u16() * 2 ** 16 + this.u16();
    const length = this.u16();
    const start = (this.at += length) - length;
    if ((kind & ~TOP_BIT) !== INTERNET) return undefined;
    // These end in a name, which may be compressed.
    const before = type === TYPE.PTR ? 0 : type === TYPE.SRV ? 6 : undefined;
    const data = this.text.slice(start, start + (before ?? length)) +
      (before === undefined ? "" : this.nameAt(start + before));
    return { name, type, ttl, flush: kind >= TOP_BIT, data };
  }

  list<T>(count: number, read: () => T | undefined): T[] {
    const items: T[] = [];
    while (count-- > 0 && this.at <= this.text.length) {
      const item = read();
      if (item !== undefined) items.push(item);
    }
    return items;
  }
}

/** Undefined for a packet that is cut short. What is not of the Internet class is left out. */
export function decodePacket(bytes: Uint8Array): Packet | undefined {
  const text = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("latin1");
  const cursor = new Cursor(text);
  const [id, flags, asked, ...counts] = cursor.list(6, () => cursor.u16());
  const questions = cursor.list(asked ?? 0, () => cursor.question());
  const [answers, authorities, additionals] = counts.map((count) =>
    cursor.list(count, () => cursor.record())
  );
  if (cursor.at > text.length) return undefined;
  return { id, flags, questions, answers, authorities, additionals };
}
