/** The key schedule of RFC 8446 §7.1, without pre-shared keys. */
import { createHash, createHmac } from "node:crypto";
import { concat, EMPTY, number, vector } from "./codec.ts";
import type { Suite } from "./suites.ts";

export type TrafficSecrets = { readonly client: Uint8Array; readonly server: Uint8Array };

const ascii = new TextEncoder();

function hmac(suite: Suite, key: Uint8Array, data: Uint8Array): Uint8Array {
  return createHmac(suite.hash, key).update(data).digest();
}

export function transcriptHash(suite: Suite, messages: readonly Uint8Array[]): Uint8Array {
  return createHash(suite.hash).update(concat(...messages)).digest();
}

/** HKDF-Expand-Label. No output is longer than the hash, so HKDF's first block is all of it. */
export function expandLabel(
  suite: Suite,
  secret: Uint8Array,
  label: string,
  context: Uint8Array = EMPTY,
  length: number = suite.hashLength,
): Uint8Array {
  const name = vector(1, ascii.encode(`tls13 ${label}`));
  const firstBlock = concat(number(2, length), name, vector(1, context), number(1, 1));
  return hmac(suite, secret, firstBlock).subarray(0, length);
}

/** The salt with which the stage after `secret` extracts. */
function nextSalt(suite: Suite, secret: Uint8Array): Uint8Array {
  return expandLabel(suite, secret, "derived", transcriptHash(suite, []));
}

/** With no pre-shared key, the first stage depends on the suite alone. */
const handshakeSalts = new Map<Suite, Uint8Array>();

export function handshakeSecret(suite: Suite, sharedSecret: Uint8Array): Uint8Array {
  let salt = handshakeSalts.get(suite);
  if (salt === undefined) {
    const zeros = new Uint8Array(suite.hashLength);
    handshakeSalts.set(suite, salt = nextSalt(suite, hmac(suite, zeros, zeros)));
  }
  return hmac(suite, salt, sharedSecret);
}

export function masterSecret(suite: Suite, handshake: Uint8Array): Uint8Array {
  return hmac(suite, nextSalt(suite, handshake), new Uint8Array(suite.hashLength));
}

export function trafficSecrets(
  suite: Suite,
  secret: Uint8Array,
  stage: "hs" | "ap",
  transcript: Uint8Array,
): TrafficSecrets {
  return {
    client: expandLabel(suite, secret, `c ${stage} traffic`, transcript),
    server: expandLabel(suite, secret, `s ${stage} traffic`, transcript),
  };
}

/** The body of a Finished message, §4.4.4. */
export function finishedMac(suite: Suite, traffic: Uint8Array, transcript: Uint8Array): Uint8Array {
  return hmac(suite, expandLabel(suite, traffic, "finished"), transcript);
}
