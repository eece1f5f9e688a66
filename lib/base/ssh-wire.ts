/** The data types of SSH, RFC 4251 §5. */
import { Buffer } from "node:buffer";

/** Each part as a string: its length, and then its bytes. */
export function strings(...parts: readonly (Uint8Array | string)[]): Buffer {
  return Buffer.concat(parts.flatMap((part) => {
    const bytes = typeof part === "string" ? Buffer.from(part, "latin1") : part;
    const length = Buffer.alloc(4);
    length.writeUInt32BE(bytes.length);
    return [length, bytes];
  }));
}

/** The first `count` strings of `bytes`, or else the strings that make up all of them. */
export function stringsOf(bytes: Buffer, count?: number): Buffer[] | undefined {
  const found: Buffer[] = [];
  for (let at = 0; count === undefined ? at < bytes.length : found.length < count;) {
    if (bytes.length - at < 4) return undefined;
    const end = at + 4 + bytes.readUInt32BE(at);
    if (end > bytes.length) return undefined;
    found.push(bytes.subarray(at + 4, at = end));
  }
  return found;
}

export function withoutLeadingZeros(number: Uint8Array): Uint8Array {
  const first = number.findIndex((byte) => byte !== 0);
  return number.subarray(first < 0 ? number.length : first);
}

/** The contents of the mpint for a big-endian number that has no sign. */
export function mpint(number: Uint8Array): Buffer {
  const digits = withoutLeadingZeros(number);
  return Buffer.concat([Buffer.alloc((digits[0] ?? 0) >> 7), digits]);
}
