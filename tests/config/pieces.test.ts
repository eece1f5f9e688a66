/** A large clients.conf is read bit by bit, and must mean what it would mean in one piece. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { readFleet } from "../../lib/config/clients-conf.ts";
import { decodeText } from "../../lib/config/decode.ts";
import { scanIni } from "../../lib/config/ini.ts";
import { PIECE_SIZE, withPieces } from "../../lib/config/pieces.ts";
import { holds, soup } from "../support/property.ts";
import { fleet, inDirectory, PGP } from "./support.ts";

const sections = (prefix, count, options = `secret = ${PGP}`) =>
  Array.from(
    { length: count },
    (_, at) => `[${prefix}${at}]\nkey_id = ${`${at}`.padStart(64, "0")}\nhost = h\n${options}\n`,
  ).join("");

function meaning(pieces) {
  try {
    const { defaults, sections } = scanIni(pieces, "file");
    return { defaults, sections: [...sections] };
  } catch (error) {
    return { error: error.message };
  }
}

Deno.test("it does not matter where a piece ends", () => {
  const lines = ["[DEFAULT]", "[b]", "x = é", "y: 1", "  more", "\ufeffz = 2", "\ufeff\ufeffw", ""];
  const tail = soup(lines.flatMap((line) => [`${line}\n`, `${line}\r\n`, `${line}\r`]), 8);
  return holds(fc.tuple(fc.nat(40), tail, fc.boolean()), ([short, text, spoilt]) => {
    const start = `[a]\nv = 0\n#${"-".repeat(PIECE_SIZE - 12 - short)}\n${text}${
      "\n".repeat(41)
    }u = `;
    const bytes = Buffer.concat([Buffer.from(start), Buffer.of(spoilt ? 0xff : 0x31)]);
    inDirectory({ file: bytes }, (directory) =>
      withPieces(`${directory}/file`, (pieces) => {
        assert.equal([...pieces].length, 2);
        assert.deepEqual(meaning(pieces), meaning([decodeText(bytes)]));
      }));
  });
});

Deno.test("a large file may have its defaults last, long lines, and any encoding", () => {
  const long = Buffer.alloc(5 * PIECE_SIZE, 7).toString("base64");
  const text = `${sections("é", 1000, "")}[long]\nkey_id = ${"f".repeat(64)}\nsecret = ${long}\n` +
    `[DEFAULT]\nsecret = ${PGP}\ntimeout = PT7M`;
  for (const content of [text, text.replaceAll("\n", "\r"), Buffer.from(text, "utf16le")]) {
    const { clients } = fleet(content);
    assert.deepEqual([clients.length, clients[999].name], [1001, "é999"]);
    assert.ok(clients.every(({ settings }) => settings.timeout === 420_000));
    assert.equal(clients[1000].secret.toBase64(), long);
  }
  assert.throws(() => fleet(`${sections("a", 1000)}oops`), /clients.conf, line 4001\b/);
});

Deno.test("a file that is rewritten while it is read is read again, and never as a mixture", () => {
  // The first section is warned of, which is when the editor saves.
  const before = `[keyless]\n${sections("old", 2000)}`;
  const alike = `${before.replaceAll("[old", "[new")}#\n`;
  for (const after of [alike, sections("new", 10), sections("new", 3000)]) {
    const { clients } = inDirectory(
      { "clients.conf": before },
      (directory) =>
        readFleet(directory, () => Deno.writeTextFileSync(`${directory}/clients.conf`, after)),
    );
    assert.deepEqual(clients, fleet(after).clients);
  }
});
