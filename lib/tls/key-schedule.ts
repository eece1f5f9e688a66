/** The key schedule of RFC 8446 §7.1, without pre-shared keys. */
import { createHash, createHmac, createSecretKey, hkdfSync, type KeyObject } from "node:crypto";
import { concat, EMPTY } from "./codec.ts";
import type { Suite } from "./suites.ts";

/**
 * A secret, as the two inputs of the HKDF-Extract that gives it. The runtime's HKDF cannot expand
 * without extracting first, so this is the form in which it takes one.
 */
export type Secret<Input = Uint8Array> = { readonly salt: Uint8Array; readonly input: Input };

/** Several keys are derived from a traffic secret, so its input is imported once, as a key. */
export type TrafficSecret = Secret<KeyObject>;

function hmac(suite: Suite, key: Uint8Array, data: Uint8Array): Uint8Array {
  return createHmac(suite.hash, key).update(data).digest();
}

export function transcriptHash(suite: Suite, messages: readonly Uint8Array[]): Uint8Array {
  const hash = createHash(suite.hash);
  for (const message of messages) hash.update(message);
  return hash.digest();
}

function hkdfLabel(label: string, context: Uint8Array, length: number): Uint8Array {
  const name = `tls13 ${label}`;
  const info = new Uint8Array(4 + name.length + context.length);
  info[0] = length >> 8;
  info[1] = length;
  info[2] = name.length;
  for (let at = 0; at < name.length; at++) info[3 + at] = name.charCodeAt(at);
  info[3 + name.length] = context.length;
  info.set(context, 4 + name.length);
  return info;
}

/** A label without a context holds no secret, and is the same for every connection. */
const fixedLabels = new Map<string, Uint8Array>();

function fixedLabel(label: string, length: number): Uint8Array {
  const name = `${length} ${label}`;
  if (!fixedLabels.has(name)) fixedLabels.set(name, hkdfLabel(label, EMPTY, length));
  return fixedLabels.get(name)!;
}

/** HKDF-Expand-Label. */
export function expandLabel(
  suite: Suite,
  { salt, input }: Secret | TrafficSecret,
  label: string,
  length: number = suite.hashLength,
  context?: Uint8Array,
): Uint8Array {
  const info = context ? hkdfLabel(label, context, length) : fixedLabel(label, length);
  return new Uint8Array(hkdfSync(suite.hash, input, salt, info, length));
}

/** What depends on the suite alone. With no pre-shared key, the early secret does. */
type Constants = { readonly emptyHash: Uint8Array; readonly handshakeSalt: Uint8Array };
const constants = new Map<Suite, Constants>();

function nextSalt(suite: Suite, secret: Secret, emptyHash: Uint8Array): Uint8Array {
  return expandLabel(suite, secret, "derived", suite.hashLength, emptyHash);
}

function constantsOf(suite: Suite): Constants {
  let known = constants.get(suite);
  if (known === undefined) {
    const zeros = new Uint8Array(suite.hashLength);
    const emptyHash = transcriptHash(suite, []);
    const handshakeSalt = nextSalt(suite, { salt: zeros, input: zeros }, emptyHash);
    constants.set(suite, known = { emptyHash, handshakeSalt });
  }
  return known;
}

export function handshakeSecret(suite: Suite, sharedSecret: Uint8Array): Secret {
  return { salt: constantsOf(suite).handshakeSalt, input: sharedSecret };
}

export function masterSecret(suite: Suite, handshake: Secret): Secret {
  const salt = nextSalt(suite, handshake, constantsOf(suite).emptyHash);
  return { salt, input: new Uint8Array(suite.hashLength) };
}

/**
 * Derive-Secret, for either side. It is the first block of HKDF-Expand, HMAC(secret, info | 1),
 * and HKDF-Extract is HMAC(salt, input), so it is a `Secret` as it stands: RFC 5869 §2.2, §2.3.
 */
export function trafficSecrets(
  suite: Suite,
  secret: Secret,
  name: "hs" | "ap",
  transcript: Uint8Array,
): { readonly client: TrafficSecret; readonly server: TrafficSecret } {
  const salt = hmac(suite, secret.salt, secret.input);
  const derive = (side: "c" | "s"): TrafficSecret => {
    const info = hkdfLabel(`${side} ${name} traffic`, transcript, suite.hashLength);
    return { salt, input: createSecretKey(concat(info, [1])) };
  };
  return { client: derive("c"), server: derive("s") };
}

/** The body of a Finished message, §4.4.4. */
export function finishedMac(
  suite: Suite,
  traffic: TrafficSecret,
  transcript: Uint8Array,
): Uint8Array {
  return hmac(suite, expandLabel(suite, traffic, "finished"), transcript);
}
