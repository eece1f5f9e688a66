/** The key schedule of RFC 8446 §7.1, without pre-shared keys. */
import { Buffer } from "node:buffer";
import { createHash, createHmac, hkdfSync } from "node:crypto";
import { concat, EMPTY, number, vector } from "./codec.ts";
import type { Suite } from "./suites.ts";

export type TrafficSecrets = { readonly client: Uint8Array; readonly server: Uint8Array };

function hmac(suite: Suite, key: Uint8Array, data: Uint8Array): Uint8Array {
  return createHmac(suite.hash, key).update(data).digest();
}

export function transcriptHash(suite: Suite, messages: readonly Uint8Array[]): Uint8Array {
  return createHash(suite.hash).update(concat(...messages)).digest();
}

function hkdfLabel(label: string, context: Uint8Array, length: number): Uint8Array {
  return concat(number(2, length), vector(1, Buffer.from(`tls13 ${label}`)), vector(1, context));
}

/**
 * HKDF-Expand-Label. The runtime's HKDF cannot expand without extracting first, but no output here
 * is longer than the hash, and so one HMAC, HKDF's first block, is all of it (RFC 5869 §2.3).
 */
export function expandLabel(
  suite: Suite,
  secret: Uint8Array,
  label: string,
  length: number = suite.hashLength,
): Uint8Array {
  return hmac(suite, secret, concat(hkdfLabel(label, EMPTY, length), [1])).subarray(0, length);
}

/** The secret of one stage, as the two inputs of the HKDF-Extract that gives it. */
export type Stage = { readonly salt: Uint8Array; readonly input: Uint8Array };

function deriveSecret(
  suite: Suite,
  { salt, input }: Stage,
  label: string,
  transcript: Uint8Array,
): Uint8Array {
  const info = hkdfLabel(label, transcript, suite.hashLength);
  return new Uint8Array(hkdfSync(suite.hash, input, salt, info, suite.hashLength));
}

function nextSalt(suite: Suite, stage: Stage): Uint8Array {
  return deriveSecret(suite, stage, "derived", transcriptHash(suite, []));
}

/** With no pre-shared key, the first stage depends on the suite alone. */
const handshakeSalts = new Map<Suite, Uint8Array>();

export function handshakeSecret(suite: Suite, sharedSecret: Uint8Array): Stage {
  let salt = handshakeSalts.get(suite);
  if (salt === undefined) {
    const zeros = new Uint8Array(suite.hashLength);
    handshakeSalts.set(suite, salt = nextSalt(suite, { salt: zeros, input: zeros }));
  }
  return { salt, input: sharedSecret };
}

export function masterSecret(suite: Suite, handshake: Stage): Stage {
  return { salt: nextSalt(suite, handshake), input: new Uint8Array(suite.hashLength) };
}

export function trafficSecrets(
  suite: Suite,
  secret: Stage,
  name: "hs" | "ap",
  transcript: Uint8Array,
): TrafficSecrets {
  return {
    client: deriveSecret(suite, secret, `c ${name} traffic`, transcript),
    server: deriveSecret(suite, secret, `s ${name} traffic`, transcript),
  };
}

/** The body of a Finished message, §4.4.4. */
export function finishedMac(suite: Suite, traffic: Uint8Array, transcript: Uint8Array): Uint8Array {
  return hmac(suite, expandLabel(suite, traffic, "finished"), transcript);
}
