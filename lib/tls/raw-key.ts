/** A raw public key: a DER SubjectPublicKeyInfo, RFC 7250 §3. No native code parses it here. */
import { createHash } from "node:crypto";
import { TlsError } from "./alert.ts";
import { element, expectDer, sequence, TAG, twoNumbers } from "./der.ts";
import { type Curve, edwardsFlaw, pointFlaw, rsaFlaw } from "./key-checks.ts";

export type KeyKind = "Ed25519" | "Ed448" | Curve | "RSA" | "RSA-PSS";

/** A key that is well formed, and not known to be weak. */
export type RawKey = {
  readonly kind: KeyKind;
  /** Upper-case hex SHA-256 of `der`. */
  readonly id: string;
  readonly der: Uint8Array;
  /** The part of `der` that is the key itself: a point, or an RSAPublicKey. */
  readonly value: Uint8Array;
};

/** By the whole contents of the AlgorithmIdentifier: RFC 8410 §3, RFC 5480 §2.1.1, RFC 3279 §2.3.1. */
const KINDS: ReadonlyMap<string, KeyKind> = new Map([
  ["06032b6570", "Ed25519"],
  ["06032b6571", "Ed448"],
  ["06072a8648ce3d020106082a8648ce3d030107", "P-256"],
  ["06072a8648ce3d020106052b81040022", "P-384"],
  ["06072a8648ce3d020106052b81040023", "P-521"],
  ["06092a864886f70d0101010500", "RSA"],
]);
/** RFC 4055 §3.1. Parameters may follow. They only bind the signer, and nothing reads them. */
const PSS = "06092a864886f70d01010a";

/** Room for a 16,384-bit RSA key. */
const MAX_KEY_BYTES = 2200;

function flawOf(kind: KeyKind, value: Uint8Array): string | undefined {
  if (kind === "RSA" || kind === "RSA-PSS") return rsaFlaw(...twoNumbers(value));
  if (kind === "Ed25519" || kind === "Ed448") return edwardsFlaw(kind, value);
  return pointFlaw(kind, value);
}

function dissect(der: Uint8Array): { kind?: KeyKind; value: Uint8Array; flaw?: string } {
  try {
    return sequence(der, (info) => {
      const algorithm = element(info, TAG.sequence).toHex();
      const bits = element(info, TAG.bitString);
      expectDer(bits[0] === 0); // The count of spare bits.
      const kind = algorithm.startsWith(PSS) ? "RSA-PSS" : KINDS.get(algorithm);
      const value = bits.subarray(1);
      return { kind, value, flaw: kind && flawOf(kind, value) };
    });
  } catch {
    throw new TlsError("bad_certificate", "the public key is malformed, or is a certificate");
  }
}

export function parseRawKey(der: Uint8Array): RawKey {
  if (der.length > MAX_KEY_BYTES) throw new TlsError("bad_certificate", "the key is too large");
  const { kind, value, flaw } = dissect(der);
  const id = createHash("sha256").update(der).digest("hex").toUpperCase();
  if (kind === undefined) {
    throw new TlsError("unsupported_certificate", `key ${id} is not of a supported type`);
  }
  if (flaw !== undefined) throw new TlsError("bad_certificate", `key ${id} is refused: ${flaw}`);
  return { kind, id, der, value };
}
