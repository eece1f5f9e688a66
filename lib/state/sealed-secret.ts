/**
 * A secret set at run time, as it is stored: AES-256-GCM under a key that HKDF derives from the
 * configured secret and a fresh salt. Without that configured secret it cannot be recovered.
 */
import { Buffer } from "node:buffer";
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from "node:crypto";
import type { ClientConfig } from "../clients/settings.ts";

const SALT_LENGTH = 32;
const TAG_LENGTH = 16;

function keyAndNonce(configured: Uint8Array, salt: Uint8Array): [Uint8Array, Uint8Array] {
  const material = Buffer.from(hkdfSync("sha256", configured, salt, "mandos run-time secret", 44));
  return [material.subarray(0, 32), material.subarray(32)];
}

/** Base64 of the salt, the tag and the ciphertext. The name is authenticated with them. */
export function sealSecret(secret: Uint8Array, config: ClientConfig): string {
  const salt = randomBytes(SALT_LENGTH);
  const cipher = createCipheriv("aes-256-gcm", ...keyAndNonce(config.secret, salt));
  cipher.setAAD(Buffer.from(config.name));
  const body = Buffer.concat([cipher.update(secret), cipher.final()]);
  return Buffer.concat([salt, cipher.getAuthTag(), body]).toString("base64");
}

/** Undefined if the configured secret is no longer the one that it was sealed under. */
export function openSecret(
  sealed: string,
  config: Pick<ClientConfig, "name" | "secret">,
): Uint8Array | undefined {
  const bytes = Buffer.from(sealed, "base64");
  try {
    const key = keyAndNonce(config.secret, bytes.subarray(0, SALT_LENGTH));
    const decipher = createDecipheriv("aes-256-gcm", ...key, { authTagLength: TAG_LENGTH });
    decipher.setAAD(Buffer.from(config.name));
    decipher.setAuthTag(bytes.subarray(SALT_LENGTH, SALT_LENGTH + TAG_LENGTH));
    const body = bytes.subarray(SALT_LENGTH + TAG_LENGTH);
    return Buffer.concat([decipher.update(body), decipher.final()]);
  } catch {
    return undefined;
  }
}
