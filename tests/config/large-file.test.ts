import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFleet } from "../../lib/config/clients-conf.ts";
import { fleet, inDirectory, PGP } from "./support.ts";

const sections = (prefix, count, options = `secret = ${PGP}`) =>
  Array.from(
    { length: count },
    (_, at) => `[${prefix}${at}]\nkey_id = ${`${at}`.padStart(64, "0")}\nhost = h\n${options}\n`,
  ).join("");

Deno.test("a large file may have its defaults last, long lines, and any encoding", () => {
  const long = Buffer.alloc(160_000, 7).toString("base64");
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

Deno.test("a file that is rewritten while it is parsed counts as it was, and never as a mixture", () => {
  // The first section is warned of, which is when the editor saves.
  const before = `[keyless]\n${sections("old", 2000)}`;
  const { clients } = inDirectory(
    { "clients.conf": before },
    (directory) =>
      readFleet(
        directory,
        () => Deno.writeTextFileSync(`${directory}/clients.conf`, sections("new", 3000)),
      ),
  );
  assert.deepEqual(clients, fleet(before).clients);
});
