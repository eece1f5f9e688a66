import { Buffer } from "node:buffer";
import { dirname, join } from "node:path";
import { readFleet } from "../../lib/config/clients-conf.ts";

export const KEY = "ab".repeat(32);
/** With "QUI=" after it, it is framed as an OpenPGP message. */
export const SECRET = Buffer.from("\x84\x01\x03\xd2\x0fTopSecretTopS", "latin1").toString("base64");
export const PGP = `${SECRET}QUI=`;
export const CLIENT = `[wéb]\nkey_id = ${KEY}\nhost = web\nsecret =\n  ${SECRET}\n  QUI=\n`;

/** A section that gets no warning. Its key is `digit`, 64 times. */
export const section = (name, digit, options = `secret = ${PGP}`) =>
  `[${name}]\nkey_id = ${`${digit}`.repeat(64)}\nhost = h\n${options}\n`;

export function inDirectory(files, read, mode = 0o600) {
  const directory = Deno.makeTempDirSync();
  Deno.chmodSync(directory, 0o755);
  try {
    for (const [name, content] of Object.entries(files)) {
      Deno.mkdirSync(dirname(join(directory, name)), { recursive: true });
      Deno.writeFileSync(join(directory, name), Buffer.from(content), { mode });
    }
    const warnings = [];
    return { ...read(directory, (message) => warnings.push(message)), warnings };
  } finally {
    Deno.removeSync(directory, { recursive: true });
  }
}

export const fleet = (text, more = {}, mode = undefined) =>
  inDirectory({ "clients.conf": text, ...more }, readFleet, mode);
