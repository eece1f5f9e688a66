/** Tells whether a secret is framed as a client can read it (RFC 9580 §4.2). Nothing is decrypted. */
import { Buffer, isUtf8 } from "node:buffer";

/** A session key for a public key or a passphrase, data that is encrypted, and the marker. */
const FIRST_TAGS: readonly number[] = [1, 3, 9, 10];
const ENCRYPTED_TAGS: readonly number[] = [9, 18, 20];

const tagOf = (header: number): number => header & 0x40 ? header & 0x3f : header >> 2 & 0xf;

function numberAt(bytes: Uint8Array, at: number, size: number): number {
  let value = 0;
  for (const end = at + size; at < end; at++) value = value * 256 + (bytes[at] ?? NaN);
  return value;
}

/** Where the packet that starts at `at` ends. Beyond the bytes, or NaN, if it is cut short. */
function packetEnd(bytes: Uint8Array, at: number): number {
  const header = bytes[at++]!;
  if ((header & 0x40) === 0) {
    const size = 1 << (header & 3);
    return size === 8 ? bytes.length : at + size + numberAt(bytes, at, size);
  }
  for (;;) {
    const first = numberAt(bytes, at++, 1);
    if (first >= 224 && first < 255) at += 1 << (first & 31); // A partial length: more follows.
    else if (first === 255) return at + 4 + numberAt(bytes, at, 4);
    else if (first >= 192) return at + 1 + (first - 192) * 256 + numberAt(bytes, at, 1) + 192;
    else return at + first;
  }
}

function isArmoured(secret: Uint8Array): boolean {
  const bytes = Buffer.from(secret.buffer, secret.byteOffset, secret.length);
  return bytes.includes("-----BEGIN PGP MESSAGE") && bytes.includes("-----END PGP MESSAGE");
}

/** Whether `secret` is a whole encrypted OpenPGP message. */
export function isOpenPgp(secret: Uint8Array): boolean {
  for (let at = 0; at < secret.length;) {
    const header = secret[at]!;
    if (header < 0x80) return at === 0 && isArmoured(secret);
    const tag = tagOf(header);
    if (at === 0 && !FIRST_TAGS.includes(tag)) return false;
    at = packetEnd(secret, at);
    if (ENCRYPTED_TAGS.includes(tag)) return at <= secret.length;
  }
  return false;
}

/** What is often given in place of a secret. Each holds one, in a form that no client decodes. */
export type Wrapping = "section" | "base64";

export const WRAPPING_PHRASES: Readonly<Record<Wrapping, string>> = {
  section: "a whole section from mandos-keygen",
  base64: "its base64 text",
};

export function wrappingOf(data: Uint8Array): Wrapping | undefined {
  if (!isUtf8(data)) return undefined;
  const text = new TextDecoder().decode(data);
  const value = text.match(/^secret[ \t]*[=:]/m);
  // Node's decoder skips white space, and stops at the padding.
  const inside = Buffer.from(value ? text.slice(value.index! + value[0].length) : text, "base64");
  // A random password in base64 may look like one packet, but hardly like a key and then a message.
  if (tagOf(inside[0] ?? 0) === 1 && isOpenPgp(inside)) return value ? "section" : "base64";
}
