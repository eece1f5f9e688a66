/** Ephemeral key exchange, RFC 8446 §4.2.8 and §7.4. */
import { Buffer } from "node:buffer";
import {
  createECDH,
  createPublicKey,
  diffieHellman,
  generateKeyPairSync,
  type KeyObject,
} from "node:crypto";
import { TlsError } from "./alert.ts";
import { asBuffer, concat } from "./codec.ts";
import { type Curve, pointFlaw } from "./key-checks.ts";

export type KeyShare = {
  readonly group: Group;
  readonly publicValue: Uint8Array;
  /** May throw anything on a bad value: call `sharedSecret` instead. */
  readonly exchange: (peerValue: Uint8Array) => Uint8Array;
};

export type Group = {
  /** GnuTLS's name, without `GROUP-`. */
  readonly name: string;
  readonly id: number;
  readonly generate: () => KeyShare;
};

/** How an X25519 SubjectPublicKeyInfo starts, RFC 8410 §4. The 32-byte value follows. */
const X25519_PREFIX: Buffer = Buffer.from("302a300506032b656e032100", "hex");

const X25519: Group = {
  name: "X25519",
  id: 0x001d,
  generate: () => x25519Share(generateKeyPairSync("x25519")),
};

export function x25519Share(pair: { publicKey: KeyObject; privateKey: KeyObject }): KeyShare {
  const encoded = pair.publicKey.export({ type: "spki", format: "der" });
  return {
    group: X25519,
    publicValue: encoded.subarray(X25519_PREFIX.length),
    exchange(peerValue: Uint8Array): Uint8Array {
      const key = asBuffer(concat(X25519_PREFIX, peerValue));
      const publicKey = createPublicKey({ key, type: "spki", format: "der" });
      return diffieHellman({ privateKey: pair.privateKey, publicKey });
    },
  };
}

function nistGroup(name: string, id: number, curve: Curve, nativeName: string): Group {
  const group: Group = {
    name,
    id,
    generate(): KeyShare {
      const ecdh = createECDH(nativeName);
      return {
        group,
        publicValue: ecdh.generateKeys(),
        exchange(peerValue: Uint8Array): Uint8Array {
          const flaw = pointFlaw(curve, peerValue); // §4.2.8.2
          if (flaw !== undefined) throw new Error(flaw);
          return ecdh.computeSecret(peerValue);
        },
      };
    },
  };
  return group;
}

export const GROUPS: readonly Group[] = [
  X25519,
  nistGroup("SECP256R1", 0x0017, "P-256", "prime256v1"),
  nistGroup("SECP384R1", 0x0018, "P-384", "secp384r1"),
];

export function sharedSecret(share: KeyShare, peerValue: Uint8Array): Uint8Array {
  const invalid = (): TlsError =>
    new TlsError("illegal_parameter", `the key share is not a valid ${share.group.name} value`);
  if (peerValue.length !== share.publicValue.length) throw invalid();
  let secret: Uint8Array;
  try {
    secret = share.exchange(peerValue);
  } catch {
    throw invalid();
  }
  // A point of small order gives a secret that everyone knows, §7.4.2.
  if (secret.reduce((bits, byte) => bits | byte, 0) === 0) throw invalid();
  return secret;
}
