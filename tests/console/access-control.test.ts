/** Who gets in: invitations, passkeys, sessions and tokens, on a clock that the test moves. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { HOUR, MINUTE, spokenTime } from "../../lib/base/time.ts";
import { CHALLENGE_LIFETIME } from "../../lib/console/access/challenges.ts";
import { MAX_FAILURES } from "../../lib/console/access/failures.ts";
import { AccessControl } from "../../lib/console/access/access-control.ts";
import { MAX_SESSIONS, SESSION_LIFETIME } from "../../lib/console/access/sessions.ts";
import { invite, issueToken, shortId } from "../../lib/console/access/users.ts";
import { UsersFile } from "../../lib/console/access/users-file.ts";
import { ALGORITHMS, encoded, PRESENT, SoftPasskey, SYNCED, VERIFIED } from "../support/passkey.ts";
import { FakeClock, recordingLog, START } from "../support/world.ts";

const ORIGIN = "https://mandos.example.org";
let addresses = 0;
const anywhere = () => `address ${addresses++}`;

function setUp() {
  const directory = Deno.makeTempDirSync();
  const file = new UsersFile(directory);
  const clock = new FakeClock();
  const { log, lines } = recordingLog();
  const access = new AccessControl(file, ORIGIN, clock, log);
  const invited = (name = "alice") =>
    file.change((users) => invite(users, name, "operator", START + clock.time, HOUR));
  const join = async (invitation, passkey, lies) => {
    const options = await access.joinOptions(access.invited(anywhere(), invitation), invitation);
    return await access.join(anywhere(), invitation, passkey.create(options, lies));
  };
  return {
    ...{ directory, file, clock, access, lines, invited, join },
    async member(name, model) {
      const passkey = new SoftPasskey(ORIGIN, model);
      const cookie = await join(await invited(name), passkey);
      return { passkey, cookie, caller: access.identify({ cookie }) };
    },
    signIn: async (passkey, lies, address = anywhere()) =>
      access.signIn(address, passkey.get(await access.signInOptions(), lies)),
    nameOf: (credentials) => access.identify(credentials)?.user.name,
    [Symbol.dispose]: () => Deno.removeSync(directory, { recursive: true }),
  };
}

Deno.test("each kind of passkey joins and signs in, and a wrong key does not", async () => {
  using fixture = setUp();
  for (const algorithm of ALGORITHMS) {
    const { passkey } = await fixture.member(algorithm, algorithm);
    assert.equal(fixture.nameOf({ cookie: await fixture.signIn(passkey) }), algorithm);
    const thief = Object.assign(new SoftPasskey(ORIGIN, algorithm), { id: passkey.id, counter: 9 });
    await assert.rejects(fixture.signIn(thief), { status: 401, message: /its signature is/ });
  }
});

Deno.test("an invitation works once, even when two race for it, and not after its time", async () => {
  using fixture = setUp();
  const once = await fixture.invited();
  const race = [1, 2].map(() => fixture.join(once, new SoftPasskey(ORIGIN)));
  const outcomes = (await Promise.allSettled(race)).map(({ status }) => status);
  assert.deepEqual(outcomes.sort(), ["fulfilled", "rejected"]);
  assert.equal(fixture.file.read().users[0].passkeys.length, 1);

  const [replaced, late] = [await fixture.invited("bob"), await fixture.invited("bob")];
  await fixture.clock.advance(HOUR - 1);
  assert.equal(fixture.access.invited("here", late).name, "bob");
  assert.throws(() => fixture.access.invited("here", replaced), { status: 401 });
  await fixture.clock.advance(1);
  for (const invitation of [once, late, ""]) {
    assert.throws(() => fixture.access.invited("here", invitation), { status: 401 });
  }
});

const LIES = [
  [{ origin: "https://mandos.example.org.evil.example" }, /origin/],
  [{ host: "example.org" }, /RP ID/],
  [{ flags: PRESENT }, /verif/],
  [{ flags: VERIFIED }, /present/],
  [{ crossOrigin: true }, /frame/],
  [{ type: "payment.get" }, /type/],
  [{ challenge: encoded(randomBytes(56)) }, /challenge/],
  [{ challenge: 7 }, /challenge/],
];

Deno.test("an answer for another site, from a frame or without the user is refused", async () => {
  using fixture = setUp();
  const { passkey } = await fixture.member();
  const invitation = await fixture.invited("bob");
  for (const [lie, message] of LIES) {
    await assert.rejects(fixture.signIn(passkey, lie), { status: 401, message });
    await assert.rejects(fixture.join(invitation, new SoftPasskey(ORIGIN), lie), { message });
  }
  await assert.rejects(fixture.join(invitation, passkey), /id is taken/);
  assert.ok(await fixture.join(invitation, new SoftPasskey(ORIGIN)), "none of that used it up");
});

Deno.test("an answer cannot be played again, or late, or by a clone that has fallen behind", async () => {
  using fixture = setUp();
  const { access, clock } = fixture;
  // Passkeys that are synchronised between devices count nothing.
  const synced = new SoftPasskey(ORIGIN);
  await fixture.join(await fixture.invited("bob"), synced, { counter: 0 });
  const answer = async () => synced.get(await access.signInOptions(), { counter: 0 });
  const [twice, late] = [await answer(), await answer()];
  const race = await Promise.allSettled([access.signIn("a", twice), access.signIn("b", twice)]);
  assert.deepEqual(race.map(({ status }) => status).sort(), ["fulfilled", "rejected"]);
  await clock.advance(CHALLENGE_LIFETIME);
  for (const each of [twice, late]) await assert.rejects(access.signIn("a", each), /challenge/);

  const { passkey } = await fixture.member();
  await fixture.signIn(passkey, { counter: 50 });
  await assert.rejects(fixture.signIn(passkey, { counter: 49 }), /counter/);
});

Deno.test("a counter may go back only on a passkey that is synced", async () => {
  using fixture = setUp();
  const { signIn, file, lines } = fixture;
  const { passkey: synced } = await fixture.member("alice", { flags: SYNCED });
  for (const counter of [50, 49, 49, 0]) assert.ok(await signIn(synced, { counter }));

  const { passkey: syncedLater } = await fixture.member("bob", { step: 0 });
  for (const counter of [0, 5, 4]) assert.ok(await signIn(syncedLater, { flags: SYNCED, counter }));

  const { passkey: key } = await fixture.member("carol");
  await signIn(key, { flags: SYNCED, counter: 50 });
  for (const lie of [{ counter: 50 }, { counter: 0 }, { flags: SYNCED, counter: 49 }]) {
    await assert.rejects(signIn(key, lie), /may have been copied\. Tell the server's admin/);
  }
  assert.deepEqual(file.read().users.map(({ passkeys }) => passkeys[0].synced), [
    true,
    true,
    false,
  ]);
  assert.ok(lines.at(-1).includes(shortId(key)));

  const forger = Object.assign(new SoftPasskey(ORIGIN), { id: key.id });
  await assert.rejects(signIn(forger), /signature is wrong/, "only the key can raise that alarm");
});

Deno.test("a copy that claims to be synced does not switch off the check of its key", async () => {
  using fixture = setUp();
  const { passkey: key } = await fixture.member("alice");
  // As in format 1, which does not say whether a passkey is synced.
  await fixture.file.change(({ users }) => delete users[0].passkeys[0].synced);
  await fixture.signIn(key, { flags: SYNCED, counter: 50 });
  await assert.rejects(fixture.signIn(key), /may have been copied/);
});

Deno.test("a passkey that is revoked while its answer is checked approves nothing", async () => {
  using fixture = setUp();
  const { access, file } = fixture;
  const { passkey: lost } = await fixture.member("alice");
  const { caller } = await fixture.member("alice");
  const answer = lost.get(await access.approvalOptions(caller, "request"));
  let confirmed;
  await file.change(({ users }) => {
    confirmed = access.confirm(anywhere(), caller, "request", answer);
    users[0].passkeys.shift();
  });
  await assert.rejects(confirmed, { status: 403, message: /was revoked/ });
});

Deno.test("a name keeps its user handle after revoking, and shares it with nobody", async () => {
  using fixture = setUp();
  using otherConsole = setUp();
  const handleOf = async (name, at = fixture) => (await at.member(name)).passkey.userHandle;
  const first = await handleOf("alice");
  assert.equal(await handleOf("alice"), first);
  await fixture.file.change(({ users }) => users.pop());
  assert.equal(await handleOf("alice"), first);
  assert.notEqual(await handleOf("bob"), first);
  assert.notEqual(await handleOf("alice", otherConsole), first);
});

Deno.test("a dead invitation says what became of it, and what to do", async () => {
  using fixture = setUp();
  const used = await fixture.invited("alice");
  await fixture.join(used, new SoftPasskey(ORIGIN));
  const [replaced, expired] = [await fixture.invited("bob"), await fixture.invited("bob")];
  await fixture.clock.advance(2 * HOUR);
  for (
    const [invitation, message] of [
      [used, RegExp(`was used at ${spokenTime(START)}. If that was you, sign in. If not, tell`)],
      [expired, RegExp(`expired at ${spokenTime(START + HOUR)}. Ask .* for a new invitation`)],
      [replaced, /not known here.* replaced by a newer one, or revoked\. Ask/],
      [expired.slice(0, -1), /not a whole invitation/],
      ["", /not a whole invitation/],
    ]
  ) assert.throws(() => fixture.access.invited(anywhere(), invitation), { status: 401, message });
});

Deno.test("every form of an ECDSA signature is accepted", async () => {
  using fixture = setUp();
  const { passkey } = await fixture.member("alice", { step: 0 });
  const options = () => fixture.access.signInOptions();
  // DER gives an integer a leading zero if its top bit is set, and drops its leading zero bytes.
  const unseen = new Set(["r 31", "r 32", "r 33", "s 31", "s 32", "s 33"]);
  for (let tries = 0; unseen.size > 0; tries++) {
    assert.ok(tries < 20_000, `no signature had ${[...unseen]}`);
    const answer = passkey.get(await options());
    const der = Buffer.from(answer.signature, "base64url");
    const isNew = [`r ${der[3]}`, `s ${der[5 + der[3]]}`].filter((form) => unseen.delete(form));
    if (isNew.length > 0) assert.ok(await fixture.access.signIn(anywhere(), answer));
  }
});

Deno.test("an approval is bound to its request, its session and its user", async () => {
  using fixture = setUp();
  const { access } = fixture;
  const [alice, bob] = [await fixture.member("alice"), await fixture.member("bob")];
  const elsewhere = access.identify({ cookie: await fixture.signIn(alice.passkey) });
  const confirm = (made) => access.confirm(anywhere(), alice.caller, "one", made);
  const own = () => access.approvalOptions(alice.caller, "one");
  for (
    const [passkey, options] of [
      [alice.passkey, await access.approvalOptions(alice.caller, "another")],
      [alice.passkey, await access.approvalOptions(elsewhere, "one")],
      [alice.passkey, await access.signInOptions()],
      [bob.passkey, await own()],
    ]
  ) await assert.rejects(confirm(passkey.get(options)), { status: 403 });
  await assert.rejects(confirm(undefined), { status: 403 });
  await assert.rejects(access.signIn("here", alice.passkey.get(await own())), /challenge/);

  const right = alice.passkey.get(await own());
  await confirm(right);
  await assert.rejects(confirm(right), /challenge/);
});

Deno.test("a flood is cut short in the log, and keeps no operator out", async () => {
  using fixture = setUp();
  const { access, lines } = fixture;
  const { passkey } = await fixture.member();
  const begun = await access.signInOptions();
  lines.length = 0;
  const statuses = [];
  for (let turn = 0; turn < 300; turn++) {
    const attempt = fixture.signIn(passkey, { flags: 0 }, turn < 100 ? "proxy" : anywhere());
    statuses.push(await attempt.catch(({ status }) => status));
  }
  assert.equal(statuses.indexOf(429), MAX_FAILURES);
  assert.equal(lines.length, 100);
  assert.equal(
    fixture.nameOf({ cookie: await access.signIn("proxy", passkey.get(begun)) }),
    "alice",
  );
  await fixture.clock.advance(MINUTE);
  assert.equal(lines.at(-1), "WARNING: Refused 200 more in the last minute");
  await assert.rejects(fixture.signIn(passkey, { flags: 0 }, "proxy"), { status: 401 });
});

Deno.test("a session ends with its time, by signing out, by newer ones, and by revoking", async () => {
  using fixture = setUp();
  const { nameOf } = fixture;
  const [alice, bob] = [await fixture.member("alice"), await fixture.member("bob")];
  const cookies = [];
  while (cookies.length < MAX_SESSIONS) cookies.push(await fixture.signIn(alice.passkey));
  fixture.access.signOut({ cookie: cookies[0] });
  assert.deepEqual(
    [alice.cookie, cookies[0], cookies[1], bob.cookie].map((cookie) => nameOf({ cookie })),
    [undefined, undefined, "alice", "bob"],
  );

  await fixture.file.change(({ users }) => users.shift());
  await fixture.member("alice");
  assert.equal(nameOf({ cookie: cookies[1] }), undefined, "a new alice is not the old one");
  await assert.rejects(fixture.signIn(alice.passkey), /revoked/);
  await fixture.clock.advance(SESSION_LIFETIME);
  assert.equal(nameOf(bob), undefined);
});

Deno.test("one kind of credential is not good as another, and none is kept", async () => {
  using fixture = setUp();
  const { nameOf, file } = fixture;
  const { cookie } = await fixture.member();
  const invitation = await fixture.invited("bob");
  const token = await file.change((users) => issueToken(users, "bot", "viewer", START));
  assert.equal(nameOf({ token }), "bot");
  const { tokenHash } = file.read().users.at(-1);
  for (const wrong of [cookie, invitation, tokenHash, ""]) {
    assert.equal(nameOf({ token: wrong, cookie }), undefined);
  }
  assert.equal(nameOf({ cookie: token }), undefined);
  for (const secret of [cookie, invitation, token]) {
    assert.ok(!(Deno.readTextFileSync(file.path) + fixture.lines).includes(secret));
  }
});

Deno.test("a malformed key, certificate or signature never reaches native code", async () => {
  using fixture = setUp();
  const members = [];
  for (const algorithm of ALGORITHMS) members.push(await fixture.member(algorithm, algorithm));
  const invitation = await fixture.invited();
  const filled = (length, byte) => new Uint8Array(length).fill(byte);
  let imports = 0;
  crypto.subtle.importKey = () => imports++;
  try {
    for (
      const [algorithm, label, value] of [
        ["ES256", -2, filled(32, 1)],
        ["ES256", -3, filled(31, 1)],
        ["ES256", -1, 2],
        ["ES256", 3, -8],
        ["EdDSA", -2, filled(33, 1)],
        ["EdDSA", -2, "text"],
        ["RS256", -1, filled(256, 0xfe)],
        ["RS256", -1, filled(128, 0xff)],
        ["RS256", -1, filled(1024, 0xff)],
        ["RS256", -2, filled(3, 0)],
      ]
    ) {
      const passkey = new SoftPasskey(ORIGIN, algorithm);
      passkey.cose.set(label, value);
      await assert.rejects(fixture.join(invitation, passkey), /its key is not/);
    }
    const zeros = Uint8Array.of(0x30, 6, 2, 1, 0, 2, 1, 0);
    for (const { passkey } of members) {
      for (const signature of [zeros, filled(1, 0x30), filled(72, 0x30), filled(256, 0xff)]) {
        passkey.sign = () => signature;
        await assert.rejects(fixture.signIn(passkey), /signature is malformed/);
      }
    }
    const statement = new Map([["alg", -7], ["sig", zeros], ["x5c", [filled(99, 0x30)]]]);
    assert.ok(
      await fixture.join(invitation, new SoftPasskey(ORIGIN), { fmt: "packed", statement }),
    );
    assert.equal(imports, 0);
  } finally {
    delete crypto.subtle.importKey;
  }
});

Deno.test("a file that cannot be written keeps nobody from signing in", async () => {
  using fixture = setUp();
  const { passkey } = await fixture.member();
  Deno.mkdirSync(`${fixture.file.path}.new/in-the-way`, { recursive: true });
  assert.equal(fixture.nameOf({ cookie: await fixture.signIn(passkey) }), "alice");
  assert.match(fixture.lines.join("\n"), /ERROR: Cannot write/);
});
