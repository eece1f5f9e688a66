/** A raw public key: a DER SubjectPublicKeyInfo, RFC 7250 §3. */
import { Buffer } from "node:buffer";
import { createHash, createPublicKey, type KeyObject } from "node:crypto";
import asn1 from "node-forge/lib/asn1.js";
import { TlsError } from "./alert.ts";

export type KeyKind = "Ed25519" | "Ed448" | "P-256" | "P-384" | "P-521" | "RSA" | "RSA-PSS";

export type RawKey = {
  readonly kind: KeyKind;
  /** Upper-case hex SHA-256 of the very bytes that `key` was made from. */
  readonly id: string;
  readonly key: KeyObject;
};

type Element = { readonly type: number; readonly value: string | readonly Element[] };

const OBJECT_IDENTIFIER = 6;

/** By the algorithm's identifier, then the curve's where it has one. */
const KINDS: ReadonlyMap<string, KeyKind> = new Map([
  ["1.3.101.112", "Ed25519"],
  ["1.3.101.113", "Ed448"],
  ["1.2.840.10045.2.1 1.2.840.10045.3.1.7", "P-256"],
  ["1.2.840.10045.2.1 1.3.132.0.34", "P-384"],
  ["1.2.840.10045.2.1 1.3.132.0.35", "P-521"],
  ["1.2.840.113549.1.1.1", "RSA"],
  ["1.2.840.113549.1.1.10", "RSA-PSS"],
]);

/** Room for a 16,384-bit RSA key. */
const MAX_KEY_BYTES = 2200;

/** The identifiers of the algorithm, and the key's own bytes. Throws if `der` has trailing bytes. */
function dissect(der: Buffer): { algorithm: string; bits: Buffer } {
  const info: Element = asn1.fromDer(der.toString("latin1"), { decodeBitStrings: false });
  const [algorithm, bits] = info.value as readonly Element[];
  return {
    algorithm: (algorithm!.value as readonly Element[])
      .filter(({ type }) => type === OBJECT_IDENTIFIER)
      .map(({ value }) => asn1.derToOid(value))
      .join(" "),
    bits: Buffer.from(bits!.value as string, "latin1").subarray(1), // After the count of spare bits.
  };
}

/** The whole of an Ed25519 key but its last 32 bytes, RFC 8410 §4. It is what mandos-keygen makes. */
const ED25519_PREFIX = "302a300506032b6570032100";

function importKey(der: Buffer): Omit<RawKey, "id"> | undefined {
  const whole = (): KeyObject => createPublicKey({ key: der, type: "spki", format: "der" });
  if (der.subarray(0, -32).toHex() === ED25519_PREFIX) return { kind: "Ed25519", key: whole() };
  const { algorithm, bits } = dissect(der);
  const kind = KINDS.get(algorithm);
  // The runtime cannot read the PSS parameters that GnuTLS writes. They only bind the signer.
  return kind === "RSA-PSS"
    ? { kind, key: createPublicKey({ key: bits, type: "pkcs1", format: "der" }) }
    : kind && { kind, key: whole() };
}

export function parseRawKey(bytes: Uint8Array): RawKey {
  if (bytes.length > MAX_KEY_BYTES) throw new TlsError("bad_certificate", "the key is too large");
  const der = Buffer.from(bytes);
  try {
    const imported = importKey(der);
    if (imported !== undefined) {
      const id = createHash("sha256").update(der).digest("hex").toUpperCase();
      return { kind: imported.kind, key: imported.key, id };
    }
  } catch {
    throw new TlsError("bad_certificate", "the public key is malformed");
  }
  throw new TlsError("unsupported_certificate", "it is not a raw public key of a supported type");
}
