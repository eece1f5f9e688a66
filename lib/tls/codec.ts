/** The presentation language of RFC 8446 §3: big-endian numbers and length-prefixed vectors. */
import { Buffer } from "node:buffer";
import { TlsError } from "./alert.ts";

type Width = 1 | 2 | 3;

/** A cursor that cannot leave its field. */
export class Reader {
  #at = 0;
  readonly #bytes: Uint8Array;
  readonly #what: string;

  private constructor(bytes: Uint8Array, what: string) {
    this.#bytes = bytes;
    this.#what = what;
  }

  /** Parses all of `bytes`: anything left over is an error. */
  static whole<T>(bytes: Uint8Array, what: string, parse: (reader: Reader) => T): T {
    const reader = new Reader(bytes, what);
    const value = parse(reader);
    if (!reader.atEnd) throw new TlsError("decode_error", `${what} has trailing bytes`);
    return value;
  }

  get atEnd(): boolean {
    return this.#at === this.#bytes.length;
  }

  take(count: number): Uint8Array {
    if (count > this.#bytes.length - this.#at) {
      throw new TlsError("decode_error", `${this.#what} is cut short`);
    }
    return this.#bytes.subarray(this.#at, this.#at += count);
  }

  number(width: Width): number {
    return this.take(width).reduce((value, byte) => value << 8 | byte, 0);
  }

  /** The contents of a vector whose length takes `width` bytes. */
  vector(width: Width): Uint8Array {
    return this.take(this.number(width));
  }

  within<T>(width: Width, parse: (reader: Reader) => T): T {
    return Reader.whole(this.vector(width), this.#what, parse);
  }
}

export const EMPTY: Uint8Array = new Uint8Array();

/** Bytes on their way into a message. A plain array costs far less than a typed one. */
export type Part = Uint8Array | readonly number[];

const sizeOf = (parts: readonly Part[]): number =>
  parts.reduce((size, part) => size + part.length, 0);

export function concat(...parts: readonly Part[]): Uint8Array {
  // Small buffers are cut from a shared pool, which spares the allocator. Every byte is then set.
  const { buffer, byteOffset, length } = Buffer.allocUnsafe(sizeOf(parts));
  const whole = new Uint8Array(buffer, byteOffset, length);
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

export function number(width: Width, value: number): Part {
  return [value >> 16 & 0xff, value >> 8 & 0xff, value & 0xff].slice(-width);
}

export function vector(width: Width, ...parts: readonly Part[]): Uint8Array {
  return concat(number(width, sizeOf(parts)), ...parts);
}
