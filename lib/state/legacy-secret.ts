/** Opens a secret that the Python server saved with `gpg --symmetric`. */
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import * as openpgp from "openpgp";
import { MAX_SECRET } from "../clients/settings.ts";
import { Pace } from "../net/pace.ts";

/** The fields of npm:openpgp's session key packet that its typings leave out. */
type KeyPacket = {
  readonly sessionKeyAlgorithm: number;
  readonly s2k: { type: string; algorithm: number; salt: Uint8Array; getCount(): number };
};

/** Milliseconds of hashing, after which other work gets a turn. */
const SLICE = 8;
/** Each turn leaves the thread idle for a millisecond, so there are fewer while a machine waits. */
const URGENT_SLICE = 50;

const HASHES: Readonly<Record<number, string>> = {
  2: "sha1",
  8: "sha256",
  9: "sha384",
  10: "sha512",
};
const CIPHERS: Readonly<Record<number, readonly [openpgp.enums.symmetricNames, number]>> = {
  2: ["tripledes", 24],
  3: ["cast5", 16],
  7: ["aes128", 16],
  8: ["aes192", 24],
  9: ["aes256", 32],
};

function passphraseFor(configured: Uint8Array): Buffer {
  const hex = `mandos${configured.toHex()}`;
  const escaped = (): string =>
    Buffer.from(configured).toString("latin1")
      .replaceAll("\\", "\\\\").replaceAll("\n", "\\n").replaceAll("\0", "\\x00");
  return Buffer.from(hex.length <= 2048 ? hex : `mandos${escaped()}`, "latin1");
}

/**
 * The iterated and salted string-to-key of RFC 4880 §3.7.1.3. npm:openpgp has it too, but takes a
 * passphrase only as text, and these can be any bytes.
 */
async function stringToKey(
  { s2k }: KeyPacket,
  hash: string,
  passphrase: Buffer,
  length: number,
  pace: Pace,
): Promise<Buffer> {
  const unit = Buffer.concat([s2k.salt, passphrase]);
  const block = Buffer.alloc(unit.length * Math.ceil(2 ** 18 / unit.length), unit);
  let key = Buffer.alloc(0);
  for (let round = 0; key.length < length; round++) {
    const digest = createHash(hash).update(Buffer.alloc(round));
    for (let left = Math.max(s2k.getCount(), unit.length); left > 0; left -= block.length) {
      digest.update(block.subarray(0, left));
      if (pace.due) await pace.rest();
    }
    key = Buffer.concat([key, digest.digest()]);
  }
  return key.subarray(0, length);
}

type Parsed = {
  readonly message: openpgp.Message<Uint8Array>;
  readonly packet: KeyPacket;
  readonly hash: string;
  readonly cipher: readonly [openpgp.enums.symmetricNames, number];
};

const config = { maxDecompressedMessageSize: 2 * MAX_SECRET };

/** It is quick. Throws if `encrypted` is not what GnuPG writes. */
export async function readLegacySecret(encrypted: Uint8Array): Promise<Parsed> {
  const message = await openpgp.readMessage({ binaryMessage: new Uint8Array(encrypted), config });
  const packet = message.packets.findPacket(openpgp.enums.packet.symEncryptedSessionKey) as
    | KeyPacket
    | undefined;
  const hash = packet && HASHES[packet.s2k.algorithm];
  const cipher = packet && CIPHERS[packet.sessionKeyAlgorithm];
  if (packet?.s2k.type !== "iterated" || hash === undefined || cipher === undefined) {
    throw new Error("it is not symmetric OpenPGP of a known kind");
  }
  return { message, packet, hash, cipher };
}

/** It is slow. Undefined if `configured` is no longer the secret that it was saved under. */
export async function openLegacySecret(
  encrypted: Uint8Array,
  configured: Uint8Array,
  urgent: boolean,
): Promise<Uint8Array | undefined> {
  const { message, packet, hash, cipher: [algorithm, keyLength] } = await readLegacySecret(
    encrypted,
  );
  const pace = new Pace(urgent ? URGENT_SLICE : SLICE);
  const data = new Uint8Array(
    await stringToKey(packet, hash, passphraseFor(configured), keyLength, pace),
  );
  try {
    const sessionKeys = { data, algorithm };
    return (await openpgp.decrypt({ message, sessionKeys, format: "binary", config })).data;
  } catch {
    return undefined;
  }
}
