/** Signature schemes for CertificateVerify, RFC 8446 §4.2.3. */
import type { KeyKind } from "./raw-key.ts";

export type Scheme = {
  /** GnuTLS's name, without `SIGN-`, in upper case. */
  readonly name: string;
  readonly id: number;
  /** The only kind of key that may sign under this scheme. */
  readonly keyKind: KeyKind;
  /** The SHA-2 size. EdDSA hashes the message itself. */
  readonly hashBits?: 256 | 384 | 512;
};

export const SCHEMES: readonly Scheme[] = [
  { name: "EDDSA-ED25519", id: 0x0807, keyKind: "Ed25519" },
  { name: "EDDSA-ED448", id: 0x0808, keyKind: "Ed448" },
  { name: "ECDSA-SECP256R1-SHA256", id: 0x0403, keyKind: "P-256", hashBits: 256 },
  { name: "ECDSA-SECP384R1-SHA384", id: 0x0503, keyKind: "P-384", hashBits: 384 },
  { name: "ECDSA-SECP521R1-SHA512", id: 0x0603, keyKind: "P-521", hashBits: 512 },
  { name: "RSA-PSS-RSAE-SHA256", id: 0x0804, keyKind: "RSA", hashBits: 256 },
  { name: "RSA-PSS-RSAE-SHA384", id: 0x0805, keyKind: "RSA", hashBits: 384 },
  { name: "RSA-PSS-RSAE-SHA512", id: 0x0806, keyKind: "RSA", hashBits: 512 },
  { name: "RSA-PSS-SHA256", id: 0x0809, keyKind: "RSA-PSS", hashBits: 256 },
  { name: "RSA-PSS-SHA384", id: 0x080a, keyKind: "RSA-PSS", hashBits: 384 },
  { name: "RSA-PSS-SHA512", id: 0x080b, keyKind: "RSA-PSS", hashBits: 512 },
];
