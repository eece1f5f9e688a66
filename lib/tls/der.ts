/** As much of DER (X.690 §10) as keys and signatures use. It allows each value one encoding. */
import { TlsError } from "./alert.ts";
import { ByteReader } from "./codec.ts";
import { integerOf } from "./key-checks.ts";

export const TAG = { integer: 2, bitString: 3, sequence: 0x30 } as const;

export function expectDer(holds: boolean): void {
  if (!holds) throw new TlsError("decode_error", "it is not DER");
}

/** The contents of the next element. */
export function element(der: ByteReader, tag: number): Uint8Array {
  expectDer(der.number(1) === tag);
  const first = der.number(1);
  if (first < 0x80) return der.take(first);
  expectDer(first === 0x81 || first === 0x82);
  const length = der.number(first === 0x81 ? 1 : 2);
  expectDer(length >= (first === 0x81 ? 0x80 : 0x100));
  return der.take(length);
}

/** Parses `bytes`, which must be one SEQUENCE and no more. */
export function sequence<T>(bytes: Uint8Array, parse: (items: ByteReader) => T): T {
  const items = ByteReader.whole(bytes, "DER", (der) => element(der, TAG.sequence));
  return ByteReader.whole(items, "DER", parse);
}

function naturalNumber(der: ByteReader): bigint {
  const bytes = element(der, TAG.integer);
  const [first = 0x80, second = 0x80] = bytes;
  expectDer(first < 0x80 && (first > 0 || second >= 0x80));
  return integerOf(bytes);
}

/** The form of both an RSA key and an ECDSA signature. */
export function twoNumbers(bytes: Uint8Array): [bigint, bigint] {
  return sequence(bytes, (items) => [naturalNumber(items), naturalNumber(items)]);
}
