/** The presentation language of RFC 8446 §3: big-endian numbers and length-prefixed vectors. */
import { Buffer } from "node:buffer";
import { TlsError } from "./alert.ts";

type Width = 1 | 2 | 3;

/** A cursor that cannot leave its field. */
export class ByteReader {
  #at = 0;
  readonly #bytes: Uint8Array;
  readonly #what: string;

  private constructor(bytes: Uint8Array, what: string) {
    this.#bytes = bytes;
    this.#what = what;
  }

  /** Parses all of `bytes`: anything left over is an error. */
  static whole<T>(bytes: Uint8Array, what: string, parse: (reader: ByteReader) => T): T {
    const reader = new ByteReader(bytes, what);
    const value = parse(reader);
    if (!reader.atEnd) throw new TlsError("decode_error", `${what} has trailing bytes`);
    return value;
  }

  get atEnd(): boolean {
    return this.#at === this.#bytes.length;
  }

  /** Moves past `count` bytes, and returns where they start. */
  #pass(count: number): number {
    if (count > this.#bytes.length - this.#at) {
      throw new TlsError("decode_error", `${this.#what} is cut short`);
    }
    return (this.#at += count) - count;
  }

  take(count: number): Uint8Array {
    return this.#bytes.subarray(this.#pass(count), this.#at);
  }

  number(width: Width): number {
    let value = 0;
    for (let at = this.#pass(width); at < this.#at; at++) value = value << 8 | this.#bytes[at]!;
    return value;
  }

  /** The contents of a vector whose length takes `width` bytes. */
  vector(width: Width): Uint8Array {
    return this.take(this.number(width));
  }

  within<T>(width: Width, parse: (reader: ByteReader) => T): T {
    return ByteReader.whole(this.vector(width), this.#what, parse);
  }
}

export const EMPTY: Uint8Array = new Uint8Array();

/** The same bytes, uncopied, in the type that `node:crypto` declares. */
export function asBuffer({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}

/** Bytes on their way into a message. A plain array costs far less than a typed one. */
export type Part = Uint8Array | readonly number[];

/** Concatenates `parts`, after a prefix of `width` bytes that gives their total length. */
export function joined(parts: readonly Part[], width: Width | 0 = 0): Uint8Array {
  let size = 0;
  for (let index = 0; index < parts.length; index++) size += parts[index]!.length;
  const whole = new Uint8Array(width + size);
  let at = 0;
  while (at < width) whole[at++] = size >> 8 * (width - at);
  for (let index = 0; index < parts.length; index++) {
    const part = parts[index]!;
    if (part instanceof Uint8Array) whole.set(part, at);
    else for (let byte = 0; byte < part.length; byte++) whole[at + byte] = part[byte]!;
    at += part.length;
  }
  return whole;
}

export function concat(...parts: readonly Part[]): Uint8Array {
  return joined(parts);
}

export function vector(width: Width, ...parts: readonly Part[]): Uint8Array {
  return joined(parts, width);
}

export function number(width: Width, value: number): Part {
  if (width === 1) return [value & 0xff];
  if (width === 2) return [value >> 8 & 0xff, value & 0xff];
  return [value >> 16 & 0xff, value >> 8 & 0xff, value & 0xff];
}
