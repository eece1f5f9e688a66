/** The methods of SSH key exchange. Each checks the peer's value before native code sees it. */
import { Buffer } from "node:buffer";
import { createHash, getDiffieHellman } from "node:crypto";
import { ml_kem768 } from "@noble/post-quantum/ml-kem.js";
import { mpint, withoutLeadingZeros } from "../base/ssh-wire.ts";
import { GROUPS, type KeyShare, sharedSecret } from "../tls/groups.ts";
import { integerOf } from "../tls/key-checks.ts";

export type Share = {
  readonly publicValue: Uint8Array;
  /** K, as the exchange hash takes it after its length. It throws if the value is not valid. */
  secret(peerValue: Uint8Array): Uint8Array;
};

export type KexMethod = { readonly hash: string; readonly generate: () => Share };

const ML_KEM_CIPHERTEXT = 1088;

function shareOn(curve: string): KeyShare {
  return GROUPS.find(({ name }) => name === curve)!.generate();
}

/** RFC 5656 §4 and RFC 8731 §3. */
function ecdh(curve: string): Share {
  const share = shareOn(curve);
  return { publicValue: share.publicValue, secret: (value) => mpint(sharedSecret(share, value)) };
}

/** Each value is the post-quantum part and then the classical one, and so is what K is a hash of. */
function mlKemWithX25519(): Share {
  const [{ publicKey, secretKey }, share] = [ml_kem768.keygen(), shareOn("X25519")];
  return {
    publicValue: Buffer.concat([publicKey, share.publicValue]),
    secret(value: Uint8Array): Uint8Array {
      // This throws unless exactly 32 bytes follow the ciphertext.
      const classical = sharedSecret(share, value.subarray(ML_KEM_CIPHERTEXT));
      const postQuantum = ml_kem768.decapsulate(value.subarray(0, ML_KEM_CIPHERTEXT), secretKey);
      return createHash("sha256").update(postQuantum).update(classical).digest();
    },
  };
}

/** RFC 4253 §8. */
function group14(): Share {
  const group = getDiffieHellman("modp14");
  return {
    publicValue: mpint(group.generateKeys()),
    secret(value: Uint8Array): Uint8Array {
      const f = value.length > 257 ? 0n : integerOf(value);
      if (f <= 1n || f >= integerOf(group.getPrime()) - 1n) throw new Error("f is out of range");
      return mpint(group.computeSecret(Buffer.from(withoutLeadingZeros(value))));
    },
  };
}

/**
 * Cheapest first, since the first that the peer has is used. Larger groups are left out, since a
 * peer could stop the server for 70 ms or more by choosing one, and the runtime has no ECDH on P-521.
 */
export const KEX_METHODS: Readonly<Record<string, KexMethod>> = {
  "curve25519-sha256": { hash: "sha256", generate: () => ecdh("X25519") },
  "curve25519-sha256@libssh.org": { hash: "sha256", generate: () => ecdh("X25519") },
  "ecdh-sha2-nistp256": { hash: "sha256", generate: () => ecdh("SECP256R1") },
  "ecdh-sha2-nistp384": { hash: "sha384", generate: () => ecdh("SECP384R1") },
  "mlkem768x25519-sha256": { hash: "sha256", generate: mlKemWithX25519 },
  "diffie-hellman-group14-sha256": { hash: "sha256", generate: group14 },
  "diffie-hellman-group14-sha1": { hash: "sha1", generate: group14 },
};
