/** Checks the signature of a CertificateVerify, RFC 8446 §4.2.3. Its form is checked first. */
import { constants, createPublicKey, verify } from "node:crypto";
import { asBuffer } from "./codec.ts";
import { twoNumbers } from "./der.ts";
import { bitLength, integerOf, isScalar } from "./key-checks.ts";
import type { RawKey } from "./raw-key.ts";
import type { Scheme } from "./schemes.ts";

/** The runtime refuses a larger modulus, and `mandos-keygen` makes one of 8,192 bits. */
const MAX_NATIVE_RSA_BITS = 4096;

let largeRsa: typeof import("./large-rsa.ts") | undefined;

/** Until this has resolved, every signature by a key of over 4,096 bits fails. */
export async function loadLargeRsa(): Promise<void> {
  largeRsa ??= await import("./large-rsa.ts");
}

/** An Ed25519 signature costs a tenth of a handshake. Some others cost many handshakes. */
export function isCostly({ kind }: RawKey): boolean {
  return kind !== "Ed25519";
}

function pssHolds(
  hashBits: number,
  key: Uint8Array,
  content: Uint8Array,
  signature: Uint8Array,
): boolean {
  const [modulus, exponent] = twoNumbers(key);
  const bits = bitLength(modulus);
  if (signature.length !== Math.ceil(bits / 8) || integerOf(signature) >= modulus) return false;
  const [hash, saltLength] = [`sha${hashBits}`, hashBits / 8];
  if (bits <= MAX_NATIVE_RSA_BITS) {
    const pkcs1 = { key: asBuffer(key), type: "pkcs1", format: "der" } as const;
    const padding = constants.RSA_PKCS1_PSS_PADDING;
    return verify(hash, content, { key: createPublicKey(pkcs1), padding, saltLength }, signature);
  }
  return largeRsa!.pssHolds(hashBits, [modulus, exponent], content, signature);
}

/** `scheme` must be one for this kind of key. It never throws. */
export function signatureHolds(
  { hashBits }: Scheme,
  { kind, der, value }: RawKey,
  content: Uint8Array,
  signature: Uint8Array,
): boolean {
  try {
    if (kind === "RSA" || kind === "RSA-PSS") return pssHolds(hashBits!, value, content, signature);
    const wellFormed = kind === "Ed25519" || kind === "Ed448"
      ? signature.length === 2 * value.length
      : twoNumbers(signature).every((half) => isScalar(kind, half));
    if (!wellFormed) return false;
    const key = createPublicKey({ key: asBuffer(der), type: "spki", format: "der" });
    return verify(hashBits === undefined ? null : `sha${hashBits}`, content, key, signature);
  } catch {
    return false; // Too malformed to be checked.
  }
}
