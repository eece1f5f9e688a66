/**
 * Reads D-Bus messages. A body is decoded only when it is looked at, so a message that nobody wants
 * costs no more than its bytes, whoever sent it.
 */
import type { Buffer } from "node:buffer";
import { type Header, LITTLE_ENDIAN, MESSAGE_TYPE, typesOf, type Variant } from "./encode.ts";
import { BusError } from "./names.ts";

export type Incoming = Header & {
  readonly serial: number;
  readonly flags: number;
  readonly sender: string;
  readonly signature: string;
  /** A dict is an object, a struct an array, and a 64-bit integer a bigint. It may throw. */
  readonly body: readonly unknown[];
};

export const FIXED_HEADER = 16;
/** The specification's limit. */
const MAX_MESSAGE: number = 128 * 2 ** 20;
const MAX_DEPTH = 64;
/** How many values a body may have. No call that the server takes comes near the first. */
const MAX_VALUES = { call: 1000, other: 10_000_000 };

const FIELDS: readonly (string | undefined)[] = [
  undefined,
  "path",
  "interface",
  "member",
  "errorName",
  "replySerial",
  "destination",
  "sender",
  "signature",
];

function malformed(what: string): BusError {
  return new BusError("InvalidArgs", `The message ${what}`);
}

class Cursor {
  #at: number;
  #budget: number;
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #little: boolean;

  constructor(bytes: Buffer, at: number, budget: number) {
    this.#bytes = bytes;
    this.#at = at;
    this.#budget = budget;
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#little = bytes[0] === LITTLE_ENDIAN;
  }

  /** Skips the padding and then `size` bytes. Returns where they are. */
  take(alignment: number, size: number = alignment): number {
    const start = this.#at + (-this.#at & (alignment - 1));
    if ((this.#at = start + size) > this.#bytes.length) throw malformed("is cut short");
    return start;
  }

  u32(): number {
    return this.#view.getUint32(this.take(4), this.#little);
  }

  #text(length: number): string {
    const at = this.take(1, length + 1);
    return this.#bytes.toString("utf8", at, at + length);
  }

  values(signature: string, depth: number = 0): unknown[] {
    return typesOf(signature).map((type) => this.#value(type, depth));
  }

  #value(type: string, depth: number): unknown {
    if (--this.#budget < 0 || depth > MAX_DEPTH) throw malformed("has too many values");
    const [view, little] = [this.#view, this.#little];
    // deno-fmt-ignore
    switch (type[0]) {
      case "y": return this.#bytes[this.take(1)];
      case "b": return this.u32() !== 0;
      case "n": return view.getInt16(this.take(2), little);
      case "q": return view.getUint16(this.take(2), little);
      case "i": return this.u32() | 0;
      case "u": case "h": return this.u32();
      case "x": return view.getBigInt64(this.take(8), little);
      case "t": return view.getBigUint64(this.take(8), little);
      case "d": return view.getFloat64(this.take(8), little);
      case "s": case "o": return this.#text(this.u32());
      case "g": return this.#text(this.#bytes[this.take(1)]!);
      case "v": return this.#variant(depth + 1);
      case "a": return this.#array(type.slice(1), depth + 1);
      case "(": case "{": this.take(8, 0); return this.values(type.slice(1, -1), depth + 1);
      default: throw malformed("has a type that D-Bus lacks");
    }
  }

  #variant(depth: number): Variant {
    const signature = this.#value("g", depth) as string;
    return { signature, value: this.#value(signature, depth) };
  }

  #array(itemType: string, depth: number): unknown {
    const length = this.u32();
    const end = this.take("({xtd".includes(itemType[0]!) ? 8 : 1, 0) + length;
    if (itemType === "y") return this.#bytes.subarray(this.take(1, length), end);
    const items: unknown[] = [];
    while (this.#at < end) items.push(this.#value(itemType, depth));
    return itemType[0] === "{" ? Object.fromEntries(items as [string, unknown][]) : items;
  }
}

function lengthsIn(bytes: Buffer): { body: number; serial: number; bodyAt: number } {
  const cursor = new Cursor(bytes, 4, 0);
  const [body, serial, fields] = [cursor.u32(), cursor.u32(), cursor.u32()];
  return { body, serial, bodyAt: FIXED_HEADER + Math.ceil(fields / 8) * 8 };
}

/** The size of the message that begins with these FIXED_HEADER bytes. */
export function sizeOfMessage(bytes: Buffer): number {
  const { body, bodyAt } = lengthsIn(bytes);
  if (bodyAt + body > MAX_MESSAGE) throw malformed("is larger than D-Bus allows");
  return bodyAt + body;
}

export function decodeMessage(bytes: Buffer): Incoming {
  const { serial, bodyAt } = lengthsIn(bytes);
  const [, type, flags] = bytes;
  const header: Record<string, unknown> = { type, flags, serial, sender: "", signature: "" };
  const [fields] = new Cursor(bytes, 12, MAX_VALUES.call).values("a(yv)");
  for (const [code, { value }] of fields as [number, Variant][]) {
    if (FIELDS[code] !== undefined) header[FIELDS[code]] = value;
  }
  const budget = type === MESSAGE_TYPE.call ? MAX_VALUES.call : MAX_VALUES.other;
  let body: unknown[] | undefined;
  return {
    ...header as Omit<Incoming, "body">,
    get body(): unknown[] {
      return body ??= new Cursor(bytes, bodyAt, budget).values(this.signature);
    },
  };
}
