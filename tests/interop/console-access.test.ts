/** Who gets into a running console: real devices' passkeys, lost devices, roles and upgrades. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { shortId } from "../../lib/console/access/users.ts";
import { consoleSite } from "../support/console.ts";
import { DEVICES, SoftPasskey, SYNCED } from "../support/passkey.ts";
import { attempt, exists, Process, run, until } from "../support/process.ts";
import { released } from "../support/released.ts";
import { site } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const [IPHONE, ANDROID] = Object.values(DEVICES);
const statusOf = async (who) => (await who.get("/v1/status")).status;
/** The cells of a command's table, without its heading. */
const rowsOf = (table) => table.split("\n").slice(1).map((line) => line.split(/ {2,}/));

Deno.test("access to a console", async (test) => {
  const key = newKey();
  const asks = "approval_delay = PT5M\napproved_by_default = False";
  const home = site({ clients: sectionFor("db", key, asks) });
  await using _server = await home.start();
  const webConsole = consoleSite();
  const { command, line, origin } = webConsole;
  await using web = await webConsole.start();
  const path = join(webConsole.statedir, "users.json");

  for (const [device, model] of Object.entries(DEVICES)) {
    await test.step(`${device} joins, signs in and approves`, async () => {
      const person = await webConsole.person("alice", "operator", model);
      await person.post("/auth/sign-out");
      assert.equal((await person.signIn(person.passkey)).status, 200);
      const secret = fetchSecret(home.port, key);
      const { id } = await until("it", async () => (await person.get("/v1/requests")).json[0]);
      const { status, text } = await person.approve(id, person.passkey);
      assert.equal(status, 200, text);
      assert.equal(await secret, "secret of db");
    });
  }

  await test.step("the list of passkeys tells the devices apart", async () => {
    const rows = rowsOf(await command("passkeys"));
    assert.deepEqual(rows.map(([, , platform, synced]) => `${platform}: ${synced}`), [
      "iPhone: yes",
      "Android: yes",
      "Mac or iPad: yes",
      "Windows: no",
      "Linux: no",
    ]);
    for (const row of rows) assert.match(row.at(-1), /^\d{4}-.* UTC$/);
  });

  await test.step("a lost device is revoked alone, with its sessions and streams", async () => {
    const lost = await webConsole.person("bob", "operator", IPHONE);
    const kept = await webConsole.person("bob", "operator", ANDROID);
    const stream = await lost.fetch("/live");
    const [[, lostId], [, keptId]] = rowsOf(await command("passkeys", "bob"));
    await web.waitFor(RegExp(`bob made a passkey .*${lostId}`));

    for (const [name, id] of [["alice", lostId], ["bob", ""], ["bob", "0"]]) {
      const { code, stderr } = await attempt(
        line("revoke", name, "--passkey", keptId, "--passkey", id),
      );
      assert.match(stderr, /has no passkey .* lists them/);
      assert.equal(code, 1);
    }
    const { stderr } = await attempt(line("revoke", "bob", "--passkey", lostId));
    assert.match(stderr, /on every device that it is synced to.\nAccess left to bob: 1 passkey/);
    await stream.body.pipeTo(new WritableStream());
    assert.match((await lost.post("/v1/clients/db/check")).json.error, /no longer signed in/);
    assert.match((await lost.signIn(lost.passkey)).json.error, /was revoked\. Choose another/);
    assert.equal(await statusOf(kept), 200);
    assert.equal((await kept.signIn(kept.passkey)).status, 200);

    await command("revoke", "bob", "--passkey", keptId);
    assert.equal(await statusOf(kept), 401);
    assert.match(await command("users"), /^bob +operator +\S+ +none$/m);
  });

  await test.step("a role changes at once, and no credential is made or lost", async () => {
    const carol = await webConsole.person("carol", "viewer");
    const bot = await webConsole.program("bot", "viewer");
    for (const [name, who] of Object.entries({ carol, bot })) {
      const before = await command("users");
      await command("role", name, "operator");
      assert.equal((await who.post("/v1/clients/db/check")).status, 200);
      await command("role", name, "viewer");
      assert.match((await who.post("/v1/clients/db/check")).json.error, /may only read/);
      assert.equal(await command("users"), before);
    }
    for (const args of [["role", "carl", "operator"], ["passkeys", "carl"]]) {
      assert.match((await attempt(line(...args))).stderr, /no user called "carl"/);
    }
    assert.equal((await attempt(line("role", "carol", "root"))).code, 2);
  });

  await test.step("a page at another address gets its script, and is told where to go", async () => {
    const stranger = webConsole.stranger();
    const headers = { origin: `http://127.0.0.1:${webConsole.port}` };
    const [, script] = (await stranger.get("/")).text.match(/<script [^>]*src="(.*?)"/);
    assert.equal((await stranger.get(script, { headers })).status, 200);
    const { status, json } = await stranger.post("/auth/sign-in/options", {}, headers);
    assert.deepEqual([status, json.error.includes(`only at ${origin},`)], [403, true]);
    const other = line("invite", "dan", "--role=viewer", "--url=https://other.example.org");
    assert.match((await attempt(other)).stderr, /last started as http:\/\/localhost/);
  });

  await test.step("a damaged file lets nobody in, and only the log says where it is", async () => {
    const erin = await webConsole.person("erin", "operator");
    const bot = await webConsole.program("bot", "operator");
    const link = await webConsole.invite("frank", "viewer");
    const whole = Deno.readTextFileSync(path);
    for (const damaged of ["{", whole.replace('"erin"', '" erin"'), '{"format": 99}']) {
      Deno.writeTextFileSync(path, damaged);
      const stranger = webConsole.stranger();
      const answers = [
        await stranger.signIn(new SoftPasskey(origin)),
        await stranger.signIn(erin.passkey),
        await stranger.join(link, new SoftPasskey(origin)),
        await erin.get("/"),
        await erin.approve("any", erin.passkey),
        await bot.get("/v1/status"),
      ];
      for (const { status, text } of answers) {
        assert.equal(status, 500, text);
        assert.match(text, /cannot use its file of users, so nothing was done\. Tell/);
        assert.doesNotMatch(text, /users\.json|\/run|erin/);
      }
      assert.equal((await bot.post("/v1/clients/db/disable")).json.sent, false);
    }
    await web.waitFor(/ERROR: .*users\.json: it is not JSON\. Restore it/);
    Deno.writeTextFileSync(path, whole);
    assert.equal(await statusOf(erin), 200);
    assert.equal((await webConsole.stranger().join(link, new SoftPasskey(origin))).status, 200);
  });
});

Deno.test("the passkeys, tokens and invitations of 2.1.0 still work, and it can come back", {
  ignore: !exists(released("2.1.0")),
}, async () => {
  const webConsole = consoleSite();
  const { origin, port, command } = webConsole;
  const old = (...args) => webConsole.line(...args).with(0, released("2.1.0"));
  const invite = async (name) => (await run(old("invite", name, "--role=operator"))).trim();
  await using before = new Process(old(`--listen=127.0.0.1:${port}`, "--url", origin));
  await before.waitFor(/Now listening/);
  const alice = webConsole.stranger();
  const [phone, vault, key] = [IPHONE, { flags: SYNCED }, {}]
    .map((model) => new SoftPasskey(origin, model));
  for (const passkey of [phone, vault, key]) {
    assert.equal((await alice.join(await invite("alice"), passkey)).status, 200);
    assert.equal((await alice.signIn(passkey)).status, 200);
  }
  const token = (await run(old("token", "bot", "--role=viewer"))).trim();
  const [link, users] = [await invite("bob"), await run(old("users"))];
  await before.stop();

  await using _after = await webConsole.start();
  assert.equal(await command("users"), users.trim());
  const synced = async () => rowsOf(await command("passkeys", "alice")).map((row) => row[3]);
  assert.deepEqual(await synced(), ["unknown", "unknown", "unknown"]);
  const path = join(webConsole.statedir, "users.json");
  const format = () => JSON.parse(Deno.readTextFileSync(path)).format;
  assert.equal(format(), 1, "starting and listing change nothing");

  assert.equal((await alice.signIn(vault, { counter: 1 })).status, 200);
  assert.equal((await alice.signIn(key, { counter: 1 })).status, 401);
  for (const passkey of [key, phone]) assert.equal((await alice.signIn(passkey)).status, 200);
  assert.deepEqual([await synced(), format()], [["yes", "yes", "no"], 2]);
  assert.equal((await webConsole.stranger().join(link, new SoftPasskey(origin))).status, 200);
  const headers = { authorization: `Bearer ${token}` };
  assert.equal((await alice.get("/nothing", { headers })).status, 404);
  await command("revoke", "alice", "--passkey", shortId(phone));
  assert.equal((await alice.signIn(phone)).status, 401);

  Deno.renameSync(`${path}.format-1`, path);
  assert.equal(await run(old("users")), users);
});
