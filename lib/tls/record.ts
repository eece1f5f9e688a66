/** Framing and protection of single records, RFC 8446 §5. */
import { type CipherGCMTypes, createCipheriv, createDecipheriv } from "node:crypto";
import { TlsError } from "./alert.ts";
import { concat, number } from "./codec.ts";
import { expandLabel, type TrafficSecret } from "./key-schedule.ts";
import type { Suite } from "./suites.ts";

export const CONTENT = { changeCipherSpec: 20, alert: 21, handshake: 22, data: 23 } as const;
export const LEGACY_VERSION = 0x0303;
export const MAX_PLAINTEXT = 2 ** 14;

const MAX_CIPHERTEXT = MAX_PLAINTEXT + 256;
const HEADER_LENGTH = 5;
const TAG_LENGTH = 16;
const NONCE_LENGTH = 12;

export const MAX_FRAME: number = HEADER_LENGTH + MAX_CIPHERTEXT;

export type Content = { readonly type: number; readonly bytes: Uint8Array };
export type Frame = Content & { readonly header: Uint8Array };

export function decodeFrame(input: Uint8Array): { value: Frame; used: number } | "incomplete" {
  if (input.length < HEADER_LENGTH) return "incomplete";
  const type = input[0]!;
  const length = input[3]! << 8 | input[4]!;
  if (type < CONTENT.changeCipherSpec || type > CONTENT.data) {
    throw new TlsError("unexpected_message", "what it sent is not a TLS record");
  }
  if (length > (type === CONTENT.data ? MAX_CIPHERTEXT : MAX_PLAINTEXT)) {
    throw new TlsError("record_overflow", `a record of ${length} bytes is too large`);
  }
  const used = HEADER_LENGTH + length;
  if (input.length < used) return "incomplete";
  const header = input.subarray(0, HEADER_LENGTH);
  return { value: { type, header, bytes: input.subarray(HEADER_LENGTH, used) }, used };
}

function recordHeader(type: number, length: number): Uint8Array {
  return concat(number(1, type), number(2, LEGACY_VERSION), number(2, length));
}

export function plainRecord({ type, bytes }: Content): Uint8Array {
  return concat(recordHeader(type, bytes.length), bytes);
}

/** The key, IV and sequence number of one direction under one traffic secret. */
export class RecordCipher {
  /** ChaCha20-Poly1305 is driven exactly as GCM is. */
  readonly #cipher: CipherGCMTypes;
  readonly #key: Uint8Array;
  readonly #iv: Uint8Array;
  readonly #nonce = new Uint8Array(NONCE_LENGTH);
  #sequence = 0;

  constructor(suite: Suite, trafficSecret: TrafficSecret) {
    this.#cipher = suite.cipher as CipherGCMTypes;
    this.#key = expandLabel(suite, trafficSecret, "key", suite.keyLength);
    this.#iv = expandLabel(suite, trafficSecret, "iv", NONCE_LENGTH);
  }

  /**
   * §5.3. No connection comes near 2^32 records, but a nonce must never repeat. The result is good
   * until the next call.
   */
  #nextNonce(): Uint8Array {
    if (this.#sequence === 2 ** 32) throw new TlsError("internal_error", "too many records");
    const sequence = this.#sequence++;
    this.#nonce.set(this.#iv);
    for (let byte = 0; byte < 4; byte++) {
      this.#nonce[NONCE_LENGTH - 1 - byte]! ^= sequence >>> 8 * byte;
    }
    return this.#nonce;
  }

  seal({ type, bytes }: Content): Uint8Array {
    const header = recordHeader(CONTENT.data, bytes.length + 1 + TAG_LENGTH);
    const cipher = createCipheriv(this.#cipher, this.#key, this.#nextNonce(), {
      authTagLength: TAG_LENGTH,
    });
    cipher.setAAD(header);
    const sealed = cipher.update(concat(bytes, [type]));
    return concat(header, sealed, cipher.final(), cipher.getAuthTag());
  }

  open({ header, bytes }: Frame): Content {
    if (bytes.length <= TAG_LENGTH) throw new TlsError("bad_record_mac", "a record is too short");
    const decipher = createDecipheriv(this.#cipher, this.#key, this.#nextNonce(), {
      authTagLength: TAG_LENGTH,
    });
    let inner: Uint8Array;
    try {
      decipher.setAAD(header);
      decipher.setAuthTag(bytes.subarray(-TAG_LENGTH));
      inner = decipher.update(bytes.subarray(0, -TAG_LENGTH));
      const rest = decipher.final(); // This checks the tag.
      if (rest.length > 0) inner = concat(inner, rest);
    } catch {
      throw new TlsError("bad_record_mac", "a record failed authentication");
    }
    if (inner.length > MAX_PLAINTEXT + 1) {
      throw new TlsError("record_overflow", "a decrypted record is too large");
    }
    const end = inner.findLastIndex((byte) => byte !== 0); // Zeros after the type are padding, §5.4.
    if (end < 0) throw new TlsError("unexpected_message", "a record has no content type");
    return { type: inner[end]!, bytes: new Uint8Array(inner.buffer, inner.byteOffset, end) };
  }
}
