/** The presentation language of RFC 8446 §3: big-endian numbers and length-prefixed vectors. */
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

export function concat(...parts: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

export function number(width: Width, value: number): Uint8Array {
  const bytes = new Uint8Array(width);
  for (let at = 0; at < width; at++) bytes[at] = value >> 8 * (width - 1 - at);
  return bytes;
}

export function vector(width: Width, ...parts: readonly Uint8Array[]): Uint8Array {
  return concat(number(width, parts.reduce((size, part) => size + part.length, 0)), ...parts);
}
