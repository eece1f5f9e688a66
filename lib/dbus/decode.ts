/**
 * Reads D-Bus messages with dbus-next, behind a guard. Decoded values take over a hundred times the
 * memory of their bytes, so a body is decoded only when it is used, and only up to a limit.
 */
import type { Buffer } from "node:buffer";
import constants from "dbus-next/lib/constants.js";
import DBusBuffer from "dbus-next/lib/dbus-buffer.js";
import signatures from "dbus-next/lib/signature.js";
import { reasonOf } from "../base/errors.ts";
import { LITTLE_ENDIAN, MESSAGE_TYPE, type MessageHeader, type Variant } from "./encode.ts";
import { BusError } from "./names.ts";

export type Incoming = MessageHeader & {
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
/** How many values a body may have. No call that the server takes comes near the first. */
const MAX_VALUES = { call: 1000, other: 10_000_000 };

/** One node of a signature that dbus-next has parsed. */
type TypeNode = { readonly type: string };

/** The parts of dbus-next's reader that are used. The package declares no type for it. */
const Reader = DBusBuffer as unknown as new (bytes: Buffer, origin: 0, endianness?: number) => {
  pos: number;
  read(signature: string): unknown[];
  readTree(node: TypeNode): unknown;
  readVariant(): unknown;
  readArray(item: TypeNode, size: number): unknown;
};

/** dbus-next's reader, with a limit on the number of values, and our form of variants and dicts. */
class BoundedReader extends Reader {
  valuesLeft = 0;

  override readTree(node: TypeNode): unknown {
    if (--this.valuesLeft < 0) throw new Error("it has too many values");
    return super.readTree(node);
  }

  override readVariant(): Variant {
    const [[node], [value]] = super.readVariant() as [TypeNode[], unknown[]];
    return { signature: signatures.collapseSignature(node), value };
  }

  override readArray(item: TypeNode, size: number): unknown {
    const items = super.readArray(item, size);
    return item.type === "{" ? Object.fromEntries(items as [string, unknown][]) : items;
  }
}

function readValues(bytes: Buffer, at: number, signature: string, limit: number): unknown[] {
  const reader = new BoundedReader(bytes, 0, bytes[0]);
  [reader.pos, reader.valuesLeft] = [at, limit];
  try {
    const values = reader.read(signature);
    if (reader.pos > bytes.length) throw new Error("it is cut short");
    return values;
  } catch (error) {
    throw new BusError("InvalidArgs", `The message cannot be read: ${reasonOf(error)}`);
  }
}

const u32At = (bytes: Buffer, at: number): number =>
  bytes[0] === LITTLE_ENDIAN ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at);

const bodyOffset = (bytes: Buffer): number => FIXED_HEADER + Math.ceil(u32At(bytes, 12) / 8) * 8;

/** The size of the message that begins with these FIXED_HEADER bytes. */
export function sizeOfMessage(bytes: Buffer): number {
  const size = bodyOffset(bytes) + u32At(bytes, 4);
  if (size > MAX_MESSAGE) throw new Error("a message is larger than D-Bus allows");
  return size;
}

export function decodeMessage(bytes: Buffer): Incoming {
  const [, type, flags] = bytes;
  const serial = u32At(bytes, 8);
  const header: Record<string, unknown> = { type, flags, serial, sender: "", signature: "" };
  const [fields] = readValues(bytes, 12, "a(yv)", MAX_VALUES.call);
  for (const [code, { value }] of fields as [number, Variant][]) {
    const name = constants.headerTypeName[code];
    if (name) header[name] = value;
  }
  const limit = type === MESSAGE_TYPE.call ? MAX_VALUES.call : MAX_VALUES.other;
  let body: unknown[] | undefined;
  return {
    ...header as Omit<Incoming, "body">,
    get body(): unknown[] {
      return body ??= readValues(bytes, bodyOffset(bytes), this.signature, limit);
    },
  };
}
