/** `mandos status` and `mandos log`. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { auditOf, ctl, untilClient } from "../support/control.ts";
import { EXECUTABLE, MANDOS } from "../support/peers.ts";
import { attempt, Process, run } from "../support/process.ts";
import { DAEMON_UID, site } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

async function assertStatus(code, pattern, ...args) {
  const result = await attempt([MANDOS, "status", ...args]);
  assert.match(result.stdout + result.stderr, pattern);
  assert.equal(result.code, code, result.stdout);
  return result.stdout;
}

Deno.test("status tells what needs attention, and exits as a Nagios check does", async () => {
  await assertStatus(2, /^MANDOS CRITICAL: .*Start the server/);
  await assertStatus(2, /"status": "CRITICAL"/, "--json");
  await assertStatus(3, /unrecognized/, "--bogus");
  await assertStatus(0, /usage/, "--help");

  const key = newKey();
  const clients = sectionFor("a", key, "approval_delay = PT2M") +
    Array.from({ length: 200 }, (_, at) => sectionFor(`m${at}\x1b|`, newKey(), "enabled = no"))
      .join("");
  const place = site({ clients });
  await using server = await place.start();
  const calm = await assertStatus(
    0,
    RegExp(`^MANDOS OK: 201 clients, 1 enabled\n[^]*port ${place.port}`),
  );
  for (
    const fact of [
      /1 client whose checks prove nothing/,
      /m0\\x1b\\x7c: disabled by the configuration/,
      /and 196 more/,
      /is what runs/,
    ]
  ) {
    assert.match(calm, fact);
  }
  assert.ok(calm.split("\n").length < 24);

  place.write("clients.conf", `# Only a comment is new.\n${clients}`);
  await assertStatus(0, /is what runs/);
  place.write("clients.conf", `${clients}timeout = 5`);
  await assertStatus(1, /the files have an error[^]*clients.conf, line/);
  place.write("clients.conf", `${clients}timeout = PT1H`);
  await assertStatus(1, /the files differ[^]*mandos-ctl --reload/);
  await ctl("--reload");
  await assertStatus(0, /is what runs/);
  place.write("mandos.conf", "[DEFAULT]\nservicename = other\n");
  await assertStatus(1, /mandos.conf.*Restart the server/);
  await run(["cp", EXECUTABLE, "/run/tool"]);
  const member = await attempt(["/run/tool", "status"], { uid: 65534, gid: DAEMON_UID });
  assert.deepEqual([member.code, /not compared/.test(member.stdout)], [0, true], member.stdout);
  assert.equal((await attempt(["/run/tool", "status"], { uid: 65534, gid: 65534 })).code, 3);
  place.write("mandos.conf", "[DEFAULT]\n");

  const waiting = fetchSecret(place.port, key);
  await untilClient("a", "ApprovalPending", true);
  await assertStatus(1, /WARNING: 1 asking[^]*Asking: +a from ::1 since/);
  await ctl("--deny", "--checker", "exit 4", "--start-checker", "a");
  await waiting;
  await untilClient("a", "LastCheckerStatus", 4);
  await assertStatus(1, /WARNING: 1 failing[^]*Failing: +a: checker status 4/);
  await ctl("--timeout", "0", "a");
  await assertStatus(2, /CRITICAL: 1 timed out[^]*Locked out: a: timed out/);
  const facts = JSON.parse(await assertStatus(2, /^{/, "--json"));
  assert.partialDeepStrictEqual(facts, {
    status: "CRITICAL",
    port: place.port,
    counts: { "timed-out": 1 },
  });
  assert.doesNotMatch(Object.keys(facts).join(), /digest|origin/);
  await assertStatus(0, /answers/, "--ping", "--configdir", place.configdir);
  await assertStatus(2, /No server runs with/, "--configdir", "/nonexistent");

  server.signal("SIGSTOP");
  await assertStatus(2, /did not answer/, "--ping");
});

Deno.test("log reads the trail by client and time, follows it, and needs no server", async () => {
  const key = newKey();
  const place = site({ clients: sectionFor("a", key) + sectionFor("b\x1b[2J", newKey()) });
  const old = {
    time: "2001-02-03T04:05:06.000000Z",
    event: "unlocked",
    client: "a",
    address: "::9",
  };
  await Deno.writeTextFile(join(place.statedir, "audit.jsonl.1"), `${JSON.stringify(old)}\n{"ti`);
  await using server = await place.start();
  const log = (...args) => run([MANDOS, "log", ...args]);
  await using follower = new Process([MANDOS, "log", "--follow", "a"]);
  await follower.waitFor(/^2001-02-03 04:05:06 UTC +unlocked .*::9\n/);
  await fetchSecret(place.port, key);
  await ctl("--disable", "--all");
  await follower.waitFor(/::9\n.*unlocked.*::1\n.*disabled.*operator.*\n$/);

  assert.match(await log("--since", "1h"), /^20.*unlocked.*\n.*\n.*b\\x1b\[2J.*\n$/);
  await server.stop();
  const lines = (await log("--json", "--statedir", place.statedir)).trimEnd().split("\n");
  assert.deepEqual(lines.map((line) => JSON.parse(line)), [old, ...auditOf(place)]);
  place.write("mandos.conf", `[DEFAULT]\nstatedir = ${place.statedir}\n`);
  assert.match(await log("--configdir", place.configdir, "--since", "2001-02-03 04:05"), /^2001/);
  const missing = await attempt([MANDOS, "log", "--statedir", "/nonexistent"]);
  assert.deepEqual([missing.code, /^mandos log: Cannot read/.test(missing.stderr)], [1, true]);
});
