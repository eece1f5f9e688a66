import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { UserError } from "../../lib/base/errors.ts";
import { fleetDigest } from "../../lib/config/digest.ts";
import {
  decodeClients,
  decodeFleet,
  encodeClients,
  encodeFleet,
} from "../../lib/config/reload-payload.ts";
import { readConfDigest } from "../../lib/config/server-conf.ts";
import { CLIENT, fleet, inDirectory, PGP, SECRET, section } from "./support.ts";

const HOST_KEY = `ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAI${"B".repeat(43)}`;
const TEXT = `[DEFAULT]\nsecret = ${"QUJD".repeat(5000)}\n${CLIENT}` +
  section("b", 1, `ssh_fingerprint = ${HOST_KEY}\nchecker = @ssh\nrefuse_while_up = yes`) +
  section("c", 2, "timeout = 1h\nallow_from = ::1\nenabled = no") + section("d", 3, "");

async function* inChunks(text, size) {
  const bytes = Buffer.from(text);
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

Deno.test("both payloads carry all of a fleet, and the stream a shared secret once", async () => {
  const read = fleet(TEXT);
  const stream = [...encodeFleet(read)].join("");
  for (const size of [1, 7, 1e6]) {
    const decoded = await decodeFleet(inChunks(stream, size));
    assert.equal(fleetDigest(decoded), fleetDigest(read));
    assert.ok(decoded.hasMainFile && decoded.clients[1].secret === decoded.clients[3].secret);
  }
  const clients = decodeClients(encodeClients(read.clients));
  assert.equal(fleetDigest({ clients }), fleetDigest(read));
});

Deno.test("a stream that is cut short or damaged is refused, and not quoted", async () => {
  const lines = [...encodeFleet(fleet(TEXT))];
  const whole = lines.join("");
  const damaged = [
    "",
    lines.slice(0, -1).join(""),
    whole.slice(0, whole.indexOf(SECRET) + 20),
    whole + lines[1],
    whole.replace('"name":"d"', '"name":"c"'),
    whole.replace('"secret":1', '"secret":3'),
    whole.replace(SECRET, `${SECRET}!`),
  ];
  for (const text of damaged) {
    await assert.rejects(
      decodeFleet(inChunks(text, 1000)),
      (error) => error instanceof UserError && !error.message.includes(SECRET.slice(0, 8)),
    );
  }
});

Deno.test("a digest changes with the meaning, and not with the layout", () => {
  const digest = (text, more) => fleetDigest(fleet(text, more));
  const plain = section("a", 1);
  assert.equal(digest("# none", { "clients.d/a.conf": `${plain}timeout: 5m` }), digest(plain));
  const edits = ["", "timeout = 6m", "enabled = no", "allow_from = ::1", "fingerprint = 1"];
  const files = [...edits.map((edit) => plain + edit), plain.replace(PGP, "QUI=")];
  assert.equal(new Set(files.map((text) => digest(text))).size, files.length);

  const conf = (text) =>
    inDirectory({ "mandos.conf": `[DEFAULT]\n${text}` }, (at) => ({ is: readConfDigest(at) })).is;
  assert.equal(conf("port = 1\ndebug = no"), conf("# c\nDebug: no\nport=1"));
  assert.notEqual(conf("port = 1"), conf("port = 2"));
});

Deno.test("a line that never ends is refused at its limit", async () => {
  const mebibyte = new Uint8Array(2 ** 20).fill(0x20);
  let sent = 0;
  async function* endless() {
    yield new TextEncoder().encode('{"clients":1,"hasMainFile":true}\n');
    for (;; sent++) yield mebibyte;
  }
  await assert.rejects(decodeFleet(endless()), /a line is not at most/);
  assert.equal(sent, 64);
});
