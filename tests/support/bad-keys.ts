/** Keys and signatures that no honest tool makes. */
import { createHash } from "node:crypto";
import { concat, number, vector } from "../../lib/tls/codec.ts";
import { newKey } from "./tls-peer.ts";

export function der(tag, ...parts) {
  const { length } = concat(...parts);
  const size = length < 128
    ? [length]
    : length < 256
    ? [0x81, length]
    : [0x82, ...number(2, length)];
  return concat([tag], size, ...parts);
}

export function integer(value) {
  const hex = value.toString(16);
  return der(2, Uint8Array.fromHex(hex.length % 2 ? `0${hex}` : hex >= "8" ? `00${hex}` : hex));
}

export const spki = (algorithm, ...value) =>
  der(0x30, der(0x30, Uint8Array.fromHex(algorithm)), der(3, [0], ...value));
export const rsaKey = (modulus, exponent = 65537n) =>
  spki("06092a864886f70d0101010500", der(0x30, integer(modulus), integer(exponent)));

/** A number of `bits` bits that has no small factor, and so passes for a modulus. */
export function modulusOf(bits) {
  const factors = Array.from({ length: 254 }, (_, at) => BigInt(at + 2));
  let modulus = 2n ** BigInt(bits) / 7n * 6n;
  while (factors.some((factor) => modulus % factor === 0n)) modulus++;
  return modulus;
}

export const idOf = (bytes) => createHash("sha256").update(bytes).digest("hex").toUpperCase();

const signer = newKey();

/** A script for `playPeer` that shows the key `bytes`, with exactly this signature. */
export const showing = (bytes, schemeId = 0x0807, signature = new Uint8Array(64)) => ({
  key: { spki: bytes, id: idOf(bytes) },
  signer,
  bodies: { CertificateVerify: () => concat(number(2, schemeId), vector(2, signature)) },
});

/** A well-formed but false signature for an 8,192-bit RSA key. */
export const FALSE_RSA = showing(rsaKey(modulusOf(8192)), 0x0804, new Uint8Array(1024).fill(7));

/** Its BIT STRING has a spare bit, on which the runtime's parser ends the process. */
export const SPARE_BIT = Uint8Array.fromHex("3011300b06092a864886f70d01010103020100");

/** A ServerHello of 14,700 bytes, whose last 1,900 come one to a record. */
export const DRIPPED_HELLO = {
  hello: { extra: [concat(number(2, 999), vector(2, new Uint8Array(14_574)))] },
  wire: ({ greeting, plain }) => [
    plain(greeting.subarray(0, -1900)),
    ...[...greeting.subarray(-1900)].map((byte) => plain(Uint8Array.of(byte))),
  ],
};
