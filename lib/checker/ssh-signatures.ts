/** Checks a host key's signature. Its form is checked before native code sees it. */
import { Buffer } from "node:buffer";
import { createPublicKey, verify } from "node:crypto";
import { stringsOf, withoutLeadingZeros } from "../base/ssh-wire.ts";
import { CURVES, type HostKey } from "../config/host-keys.ts";
import { type Curve, integerOf, isScalar, rsaFlaw } from "../tls/key-checks.ts";

export type SignatureAlgorithm = {
  readonly name: string;
  readonly keyType: string;
  readonly hash?: string;
};

/** Cheapest first. RFC 8709, RFC 5656 §6.2.1, RFC 8332 and RFC 4253 §6.6. */
export const SIGNATURE_ALGORITHMS: readonly SignatureAlgorithm[] = [
  { name: "ssh-ed25519", keyType: "ssh-ed25519" },
  { name: "ecdsa-sha2-nistp256", keyType: "ecdsa-sha2-nistp256", hash: "sha256" },
  { name: "rsa-sha2-256", keyType: "ssh-rsa", hash: "sha256" },
  { name: "rsa-sha2-512", keyType: "ssh-rsa", hash: "sha512" },
  { name: "ecdsa-sha2-nistp384", keyType: "ecdsa-sha2-nistp384", hash: "sha384" },
  { name: "ecdsa-sha2-nistp521", keyType: "ecdsa-sha2-nistp521", hash: "sha512" },
  { name: "ssh-rsa", keyType: "ssh-rsa", hash: "sha1" },
];

/** How a SubjectPublicKeyInfo starts, RFC 8410 §4 and RFC 5480 §2. The point follows. */
const SPKI_PREFIXES: Readonly<Record<Curve | "Ed25519", string>> = {
  "Ed25519": "302a300506032b6570032100",
  "P-256": "3059301306072a8648ce3d020106082a8648ce3d030107034200",
  "P-384": "3076301006072a8648ce3d020106052b81040022036200",
  "P-521": "30819b301006072a8648ce3d020106052b8104002303818600",
};

function keyOn(curve: Curve | "Ed25519", point: Buffer): ReturnType<typeof createPublicKey> {
  const key = Buffer.concat([Buffer.from(SPKI_PREFIXES[curve], "hex"), point]);
  return createPublicKey({ key, type: "spki", format: "der" });
}

/** `number` must fit. */
function padded(number: Uint8Array, size: number): Buffer {
  const digits = withoutLeadingZeros(number);
  return Buffer.concat([Buffer.alloc(size - digits.length), digits]);
}

function rsaHolds(hash: string, fields: Buffer[], data: Buffer, signature: Buffer): boolean {
  const [e, n] = fields.map((field) => Buffer.from(withoutLeadingZeros(field))) as [Buffer, Buffer];
  const modulus = integerOf(n);
  if (rsaFlaw(modulus, integerOf(e)) !== undefined) return false;
  if (signature.length > n.length || integerOf(signature) >= modulus) return false;
  const jwk = { kty: "RSA", e: e.toString("base64url"), n: n.toString("base64url") };
  // Some servers leave out the zeros in front, RFC 8332 §3.
  return verify(
    hash,
    data,
    createPublicKey({ key: jwk, format: "jwk" }),
    padded(signature, n.length),
  );
}

function ecdsaHolds(
  hash: string,
  curve: Curve,
  point: Buffer,
  data: Buffer,
  signature: Buffer,
): boolean {
  const size = (point.length - 1) / 2;
  const numbers = stringsOf(signature);
  const fits = (number: Buffer): boolean =>
    number.length <= size + 1 && isScalar(curve, integerOf(number));
  if (numbers?.length !== 2 || !numbers.every(fits)) return false;
  const pair = Buffer.concat(numbers.map((number) => padded(number, size)));
  return verify(hash, data, { key: keyOn(curve, point), dsaEncoding: "ieee-p1363" }, pair);
}

/** `key` must be verifiable, and of the algorithm's type. It may throw instead of giving false. */
export function signatureHolds(
  { name, hash }: SignatureAlgorithm,
  key: HostKey,
  data: Buffer,
  field: Buffer,
): boolean {
  const [named, signature, ...more] = stringsOf(field) ?? [];
  if (named?.toString("latin1") !== name || !signature || more.length > 0) return false;
  const fields = stringsOf(key.blob)!.slice(1);
  if (key.type === "ssh-rsa") return rsaHolds(hash!, fields, data, signature);
  if (key.type === "ssh-ed25519") {
    return signature.length === 64 && verify(null, data, keyOn("Ed25519", fields[0]!), signature);
  }
  return ecdsaHolds(hash!, CURVES[key.type]!, fields[1]!, data, signature);
}
