/** Command lines that would do nothing, or not what was meant, against a running server. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { assertBoots, auditOf, ctl, dump, OUR_CTL, stockCtl } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { MANDOS } from "../support/peers.ts";
import { attempt, run } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const alpha = await machine("alpha");
const key = newKey();
const clients = sectionFor("a", key, "host = h") + sectionFor("b", newKey());
const tell = (...args) => attempt([...OUR_CTL, ...args]);

Deno.test("--check is refused beside anything that it would ignore", async () => {
  const place = site({ clients });
  await using _server = await place.start();
  for (const line of ["--reload", "--disable a", "--why a", "--configdir /etc", "true a", "-j"]) {
    const { code, stderr } = await tell("--check", ...line.split(" "));
    assert.equal(code, 2, line);
    assert.match(stderr, /not a dry run.*mandos --check/);
  }
  assert.deepEqual(auditOf(place), []);
  assert.match(await ctl("--check", "--verbose"), /^ok /);
});

Deno.test("what scripts may rely on is carried out as before, with a warning", async () => {
  const place = site({ clients });
  await using _server = await place.start();
  for (
    const [args, pattern, expected] of [
      [["-V", "--disable", "a"], /the actions after it are ignored/, { a: { Enabled: true } }],
      [["-V", "--all"], /first client only/, {}],
      [["--disable", "--all", "b"], /--all is ignored/, { a: { Enabled: true } }],
      [["-e", "--only=failing", "--only=disabled"], /last --only/, { b: { Enabled: true } }],
      [["--checker=", "a"], /it is empty, so every check passes/, { a: { Checker: "" } }],
      [["--checker=true \u2013q", "a"], /U\+2013/, {}],
      [["--checker=: %%(host)s", "a"], /one percent sign/, {}],
      [["--checker=: %(host)s", "b"], /b, host: the checker needs a host/, {}],
      [["--host=h\u200b", "a"], /a, host: .*U\+200B/, { a: { Host: "h\u200b" } }],
      [["--deny-by-default", "a"], /served without asking/, { a: { ApprovedByDefault: false } }],
      [["--approval-delay=PT1H", "a"], /outlasts timeout/, {}],
    ]
  ) {
    const { code, stderr } = await tell(...args);
    assert.deepEqual([args, code], [args, 0]);
    assert.match(stderr, pattern);
    assert.partialDeepStrictEqual(await dump(), expected);
  }
  assert.equal((await tell("--approval-delay=PT1M", "a")).stderr, "");
  assert.match((await tell("--disable", "a\u200b")).stderr, /not found.*U\+200B/);
  assert.match((await tell("\u2013disable", "a")).stderr, /not found.*U\+2013/);
  await ctl("--remove", "--deny", "--is-enabled", "b");
  assert.deepEqual(Object.keys(await dump()), ["a"]);
  const { stderr } = await attempt([MANDOS, "log", ...place.flags.slice(0, 4)]);
  assert.match(stderr, /--configdir is ignored/);
});

Deno.test("--secret refuses keygen's section and base64, and its advice boots the machine", async () => {
  const place = site({ clients: sectionFor("alpha", { id: alpha.keyId }) });
  await using _server = await place.start();
  const base64 = alpha.section.match(/^ +.*\n/gm).join("");
  const hostKey = "checker = true\nssh_fingerprint = ssh-ed25519 AAAA\n";
  for (
    const [text, pattern] of [[alpha.section + hostKey, /whole section/], [base64, /base64 text/]]
  ) {
    await Deno.writeTextFile("/run/given", text);
    const before = auditOf(place).length;
    const { code, stderr } = await tell("--secret", "/run/given", "alpha");
    assert.deepEqual([code, auditOf(place).length], [2, before]);
    assert.match(stderr, pattern);
    const advice = stderr.match(/Run: (.*)/)[1].replace("FILE", "/run/given").replace(
      "NAME",
      "alpha",
    )
      .replace("mandos-ctl", OUR_CTL.join(" "));
    assert.equal(await run(["sh", "-c", `exec 2>&1; ${advice}`]), "");
    await assertBoots(alpha, place.port);
    await ctl("--unset", "secret", "alpha");
  }
});

Deno.test("--secret warns of a bare password without showing it, and says how to go back", async () => {
  const place = site({ clients });
  await using _server = await place.start();
  const { code, stderr } = await tell("--secret", join(alpha.directory, "password"), "a");
  assert.match(stderr, /warning: .*not OpenPGP data.*mandos-keygen --password.*--unset secret/);
  assert.deepEqual([code, stderr.includes(alpha.password)], [0, false]);
  assert.equal(await fetchSecret(place.port, key), alpha.password);
  await ctl("--unset", "secret", "a");
  assert.equal(await fetchSecret(place.port, key), "secret of a");
});

Deno.test("an empty checker is named by a start, --check and --reload, and its machine boots", async () => {
  const place = site({ clients: `${alpha.section}checker =\n` });
  await using server = await place.start();
  const checked = await run([MANDOS, "--check", ...place.flags]);
  for (const said of [server.output, checked, (await tell("--reload")).stderr]) {
    assert.match(said, /option "checker": it is empty, so every check passes/);
  }
  await assertBoots(alpha, place.port);
});

Deno.test("an empty checker that Debian's tool sets over the bus is named in the log", async () => {
  await using _bus = await startBus();
  await using server = await site({ clients }).start({ dbus: true });
  await stockCtl("--checker=", "a");
  await server.waitFor(/new checker of a: it is empty, so every check passes/);
});
