/** The file of users, and what may be written in it. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { signatureFormOf } from "../../lib/console/access/key-forms.ts";
import {
  decodeUsers,
  encodeUsers,
  holderOfToken,
  invite,
  invitedBy,
  issueToken,
  parseName,
  userHandle,
} from "../../lib/console/access/users.ts";
import { UsersFile } from "../../lib/console/access/users-file.ts";
import { parseOrigin } from "../../lib/console/origin.ts";

const sample = (format) =>
  Deno.readTextFileSync(new URL(`samples/users-format-${format}.json`, import.meta.url));
const SAMPLE = sample(1);

Deno.test("a file of format 1 opens whole, and only its number changes when it is written", () => {
  const users = decodeUsers(SAMPLE);
  assert.equal(holderOfToken(users, "mandos_sample").name, "dashboard");
  assert.equal(invitedBy(users, "sample invitation", Date.UTC(2026, 11, 21)).name, "help desk");
  const [{ publicKey, counter }] = users.users[0].passkeys;
  assert.ok(signatureFormOf(new Uint8Array(Buffer.from(publicKey, "base64url"))));
  assert.equal(counter, 7);
  assert.equal(encodeUsers(users), SAMPLE.replace('"format": 1', '"format": 2'));
});

Deno.test("a file of format 2 opens whole, and is written back as it was", () => {
  const users = decodeUsers(sample(2));
  const [, passkey] = users.users[0].passkeys;
  assert.deepEqual([passkey.synced, passkey.lastUsed], [true, Date.UTC(2026, 11, 23, 8)]);
  assert.equal(encodeUsers(users), sample(2));
  // Devices keep these, so the same file must give the same ones in every version.
  assert.equal(
    Buffer.from(userHandle(users.handleKey, "on-call")).toString("hex"),
    "ce9bdc960314b935d1914f376b74736f1c7b175a460876c16f0d0180349d39c6",
  );
});

Deno.test("a file of format 1 is copied before its first change, and only then", async () => {
  const directory = Deno.makeTempDirSync();
  const file = new UsersFile(directory);
  const copy = `${file.path}.format-1`;
  const revokeOne = () => file.change(({ users }) => users.pop());
  Deno.writeTextFileSync(file.path, SAMPLE);
  Deno.mkdirSync(copy);
  await assert.rejects(revokeOne(), /Cannot write .*users\.json\.format-1/);
  assert.equal(Deno.readTextFileSync(file.path), SAMPLE);

  Deno.removeSync(copy);
  for (const left of [2, 1]) {
    await revokeOne();
    assert.equal(file.read().users.length, left);
    assert.equal(Deno.readTextFileSync(copy), SAMPLE);
  }
  assert.equal(Deno.statSync(copy).mode & 0o777, 0o600);
  assert.deepEqual([...Deno.readDirSync(directory)].map(({ name }) => name).sort(), [
    "users.json",
    "users.json.format-1",
  ]);
  Deno.removeSync(directory, { recursive: true });
});

Deno.test("a damaged or a newer file is named, and is never written over", async () => {
  const directory = Deno.makeTempDirSync();
  const file = new UsersFile(directory);
  for (
    const [content, message] of [
      ["", /users\.json: it is not JSON/],
      [SAMPLE.slice(0, 200), /not JSON/],
      ["null", /not an object/],
      [SAMPLE.replace('"format": 1', '"format": 3'), /format 3, .* up to 2\. Upgrade/],
      [SAMPLE.replace('"operator"', '"root"'), /users\[0\]\.role/],
      [SAMPLE.replace("on-call", "\\u001b[2J"), /"\\x1b\[2J" is not a name/],
      [SAMPLE.replace("https://", "javascript://"), /is not a URL/],
    ]
  ) {
    Deno.writeTextFileSync(file.path, content);
    assert.throws(() => file.read(), message);
    await assert.rejects(file.change((users) => issueToken(users, "bot", "viewer", 0)), message);
    assert.equal(Deno.readTextFileSync(file.path), content);
  }
  Deno.removeSync(directory, { recursive: true });
});

Deno.test("a name is a person or a program, so that a token never stands in for a passkey", () => {
  const users = decodeUsers(SAMPLE);
  assert.throws(() => issueToken(users, "on-call", "operator", 0), /signs in with a passkey/);
  assert.throws(() => invite(users, "dashboard", "viewer", 0, 1), /has a token/);
  const token = issueToken(users, "dashboard", "operator", 0);
  assert.equal(holderOfToken(users, token).role, "operator");
  assert.equal(holderOfToken(users, "mandos_sample"), undefined);
});

Deno.test("names and addresses that cannot work are refused, with the reason", () => {
  for (const name of ["", " a", "a\n", "a\u202eb", "\ud800", "a".repeat(65)]) {
    assert.throws(() => parseName(name), /is not a name/);
  }
  assert.equal(parseName("Åsa <ops>"), "Åsa <ops>");
  assert.equal(parseOrigin("HTTPS://Mandos.Example.org:443/"), "https://mandos.example.org");
  assert.equal(parseOrigin("http://localhost:8470"), "http://localhost:8470");
  for (
    const [url, why] of [
      ["mandos.example.org", /not a URL/],
      ["http://mandos.example.org", /needs https/],
      ["https://192.0.2.1", /host name/],
      ["https://[::1]", /host name/],
      ["https://example.org/mandos", /origin of its own/],
      ["https://me@example.org", /origin of its own/],
    ]
  ) assert.throws(() => parseOrigin(url), why);
});
