/** The key schedule of RFC 8446 §7.1, without pre-shared keys. */
import { Buffer } from "node:buffer";
import { createHash, createHmac, hkdfSync } from "node:crypto";
import { concat, EMPTY, number } from "./codec.ts";
import type { Suite } from "./suites.ts";

/**
 * A secret, as the two inputs of the HKDF-Extract that gives it. The runtime's HKDF cannot expand
 * without extracting first, so this is the form in which it takes one.
 */
export type Secret = { readonly salt: Uint8Array; readonly input: Uint8Array };

export type TrafficSecrets = { readonly client: Secret; readonly server: Secret };

function hmac(suite: Suite, key: Uint8Array, data: Uint8Array): Uint8Array {
  return createHmac(suite.hash, key).update(data).digest();
}

export function transcriptHash(suite: Suite, messages: readonly Uint8Array[]): Uint8Array {
  return createHash(suite.hash).update(concat(...messages)).digest();
}

function hkdfLabel(label: string, context: Uint8Array, length: number): Uint8Array {
  const name = Buffer.from(`tls13 ${label}`);
  return concat(number(2, length), [name.length], name, [context.length], context);
}

/** HKDF-Expand-Label. */
export function expandLabel(
  suite: Suite,
  { salt, input }: Secret,
  label: string,
  length: number = suite.hashLength,
  context: Uint8Array = EMPTY,
): Uint8Array {
  const info = hkdfLabel(label, context, length);
  return new Uint8Array(hkdfSync(suite.hash, input, salt, info, length));
}

function nextSalt(suite: Suite, secret: Secret): Uint8Array {
  return expandLabel(suite, secret, "derived", suite.hashLength, transcriptHash(suite, []));
}

/** With no pre-shared key, the early secret depends on the suite alone. */
const handshakeSalts = new Map<Suite, Uint8Array>();

export function handshakeSecret(suite: Suite, sharedSecret: Uint8Array): Secret {
  let salt = handshakeSalts.get(suite);
  if (salt === undefined) {
    const zeros = new Uint8Array(suite.hashLength);
    handshakeSalts.set(suite, salt = nextSalt(suite, { salt: zeros, input: zeros }));
  }
  return { salt, input: sharedSecret };
}

export function masterSecret(suite: Suite, handshake: Secret): Secret {
  return { salt: nextSalt(suite, handshake), input: new Uint8Array(suite.hashLength) };
}

/**
 * Derive-Secret, for both directions. It is the first block of HKDF-Expand, HMAC(secret, info | 1),
 * and HKDF-Extract is HMAC(salt, input), so it is a `Secret` as it stands: RFC 5869 §2.2, §2.3.
 */
export function trafficSecrets(
  suite: Suite,
  secret: Secret,
  name: "hs" | "ap",
  transcript: Uint8Array,
): TrafficSecrets {
  const salt = hmac(suite, secret.salt, secret.input);
  const derive = (side: "c" | "s"): Secret => ({
    salt,
    input: concat(hkdfLabel(`${side} ${name} traffic`, transcript, suite.hashLength), [1]),
  });
  return { client: derive("c"), server: derive("s") };
}

/** The body of a Finished message, §4.4.4. */
export function finishedMac(suite: Suite, traffic: Secret, transcript: Uint8Array): Uint8Array {
  return hmac(suite, expandLabel(suite, traffic, "finished"), transcript);
}
