/** RSA-PSS by node-forge, for the keys that are too large for the runtime. */
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import forge from "node-forge/lib/forge.js";
import "node-forge/lib/mgf1.js";
import "node-forge/lib/pss.js";
import "node-forge/lib/rsa.js";
import "node-forge/lib/sha512.js";

export function pssHolds(
  hashBits: number,
  [modulus, exponent]: readonly [bigint, bigint],
  content: Uint8Array,
  signature: Uint8Array,
): boolean {
  const hash = `sha${hashBits}`;
  const big = (value: bigint): unknown => new forge.jsbn.BigInteger(value.toString(16), 16);
  const mgf = forge.mgf1.create(forge.md[hash].create());
  return forge.rsa.setPublicKey(big(modulus), big(exponent)).verify(
    createHash(hash).update(content).digest().toString("latin1"),
    Buffer.from(signature).toString("latin1"),
    forge.pss.create({ md: forge.md[hash].create(), mgf, saltLength: hashBits / 8 }),
  );
}
