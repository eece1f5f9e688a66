/** Operating a fleet: --why, events, --reload, allow_from and metrics. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { ROOT } from "../../packaging/tools.ts";
import {
  assertBoots,
  auditOf,
  ctl,
  dump,
  OUR_CTL,
  stopCleanly,
  untilClient,
} from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { EXECUTABLE, PROMTOOL } from "../support/peers.ts";
import { attempt, exists, run, until } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const alpha = await machine("alpha");
const [key, otherKey] = [newKey(), newKey()];
const ASKS = "approval_delay = PT1M\napproved_by_default = no\napproval_duration = PT0S";
const FAILS = "checker = echo no route >&2; exit 7\ninterval = 1s\ntimeout = 2s";

Deno.test("--why tells of a lock-out, also after a restart", async () => {
  await using _bus = await startBus();
  const place = site({ clients: sectionFor("a", key, FAILS) });
  await using server = await place.start({ dbus: true });
  await server.waitFor(/Disabling client a/);
  await fetchSecret(place.port, key, "127.0.0.1");
  await stopCleanly(server);
  await using _again = await place.start({ dbus: true });
  const facts = [
    /^a would not be unlocked now: it timed out/,
    /Disabled since: +20/,
    /exited with status 7/,
    /Command: +echo no route/,
    /Error output: +no route/,
    /Last refusal: .* from 127.0.0.1/,
    /mandos-ctl --enable a\n$/,
  ];
  for (const fact of facts) assert.match(await ctl("--why", "a"), fact);
  await ctl("--timeout", "PT1H", "--enable", "a");
  await fetchSecret(place.port, key);
  assert.match(await ctl("--why", "a"), /^a would not be .*OpenPGP[^]*Last unlock: .* from ::1/);
  const real = alpha.section.match(/^secret =((?:\n\s+\S+)+)/m)[1];
  await Deno.writeFile("/run/secret", Uint8Array.fromBase64(real));
  await ctl("--secret", "/run/secret", "a");
  assert.match(await ctl("--why", "a"), /^a would be unlocked now/);
});

Deno.test("every event reaches the audit trail and notify_command, as text", async () => {
  await using _bus = await startBus();
  const name = "$(touch /run/tmp/owned) 'x";
  const clients = sectionFor(name, key, ASKS);
  const place = site({
    clients,
    server: 'notify_command = echo "$MANDOS_EVENT|$MANDOS_CLIENT|$MANDOS_KEY_ID|$MANDOS_ADDRESS|' +
      '$MANDOS_REASON" >>/run/tmp/notified',
  });
  await using server = await place.start({ dbus: true });
  for (const answer of ["--approve", "--deny"]) {
    const waiting = fetchSecret(place.port, key);
    await untilClient(name, "ApprovalPending", true);
    await ctl(answer, name);
    await waiting;
  }
  await fetchSecret(place.port, otherKey);
  await Deno.writeTextFile("/run/secret", "hidden");
  await ctl("--disable", "--secret=/run/secret", name);
  await run(["cp", EXECUTABLE, "/run/mandos-ctl"]);
  await run(["/run/mandos-ctl", "--enable", name], { uid: 64123, gid: 64123 });
  place.write("clients.conf", sectionFor("b", otherKey, FAILS));
  await ctl("--reload");
  await server.waitFor(/Disabling client b/);

  const audit = auditOf(place);
  assert.partialDeepStrictEqual(audit, [
    { event: "need_approval", client: name, key_id: key.id, address: "::1" },
    { event: "approved", uid: 0 },
    { event: "unlocked", address: "::1" },
    { event: "need_approval" },
    { event: "denied", uid: 0 },
    { event: "rejected", reason: "denied" },
    { event: "unknown_key", key_id: otherKey.id, address: "::1" },
    { event: "disabled", reason: "operator", uid: 0 },
    { event: "changed", reason: "secret: replaced" },
    { event: "enabled", uid: 64123 },
    { event: "removed", client: name, uid: 0 },
    { event: "added", client: "b" },
    { event: "expiring", client: "b" },
    { event: "disabled", client: "b", reason: "timeout" },
  ]);
  assert.ok(audit.length === 14 && audit.every(({ time }) => Date.parse(time) > 0));
  assert.doesNotMatch(JSON.stringify(audit) + server.output, /hidden|aGlkZGVu|secret of/);
  const lines = () => Deno.readTextFileSync("/run/tmp/notified").trimEnd().split("\n").sort();
  await until("the notifications", () => lines().length === audit.length);
  assert.deepEqual(
    lines(),
    audit.map((entry) =>
      [entry.event, entry.client, entry.key_id, entry.address, entry.reason].join("|")
    ).sort(),
  );
  assert.ok(!exists("/run/tmp/owned"));
});

Deno.test("notify_events picks, and a command that hangs delays no unlock and no stop", async () => {
  const place = site({
    clients: sectionFor("a", key),
    server:
      "notify_events = unlocked\nnotify_command = echo $MANDOS_EVENT >>/run/tmp/picked; sleep 999",
  });
  await using server = await place.start();
  await fetchSecret(place.port, otherKey);
  for (let count = 0; count < 20; count++) {
    assert.equal(await fetchSecret(place.port, key), "secret of a");
  }
  await until("a notification", () => exists("/run/tmp/picked"));
  await stopCleanly(server);
  assert.match(await Deno.readTextFile("/run/tmp/picked"), /^(unlocked\n)+$/);
});

Deno.test("--reload enrols, edits and removes, and keeps lock-outs and waiting connections", async () => {
  await using _bus = await startBus();
  const locked = sectionFor("locked", otherKey);
  const place = site({
    clients: sectionFor("a", key, ASKS) + locked + sectionFor("old", newKey()),
  });
  await using server = await place.start({ dbus: true });
  await ctl("--disable", "--host=kept", "locked");
  const waiting = fetchSecret(place.port, key);
  await untilClient("a", "ApprovalPending", true);
  assert.equal(await ctl("--reload"), "No changes\n");

  await Deno.mkdir(join(place.configdir, "clients.d"));
  place.write("clients.d/alpha.conf", alpha.section);
  place.write("clients.conf", `${locked}timeout = 5`);
  const bad = await attempt([...OUR_CTL, "--reload"]);
  assert.deepEqual([bad.code, Object.keys(await dump())], [1, ["a", "locked", "old"]]);
  assert.match(bad.stderr, /clients.conf, line \d+.*no unit/);
  assert.equal((await attempt([...OUR_CTL, "--reload", "--configdir=/nonexistent"])).code, 1);

  place.write(
    "clients.conf",
    sectionFor("a", key, `${ASKS}\ntimeout = PT1H`).replace(btoa("secret of a"), btoa("renewed")) +
      locked,
  );
  assert.equal(
    await ctl("--reload"),
    "removed old\nchanged a: secret: replaced\nchanged a: timeout: 5m -> 1h\nadded alpha\n",
  );
  await assertBoots(alpha, place.port);
  await ctl("--approve", "a");
  assert.equal(await waiting, "renewed");
  const expected = {
    locked: { Enabled: false, Host: "kept" },
    a: { Timeout: 36e5 },
    alpha: { Enabled: true },
  };
  assert.partialDeepStrictEqual(await dump(), expected);
  await server.stop("SIGKILL");
  await using _again = await place.start({ dbus: true });
  assert.partialDeepStrictEqual(await dump(), expected);

  await Deno.chown(place.configdir, 64123, 64123);
  assert.match((await attempt([...OUR_CTL, "--reload"])).stderr, /Other users can change/);
  assert.equal(await ctl("--reload", "--configdir", place.configdir), "No changes\n");
});

Deno.test("allow_from tells IPv4 from IPv6 on one socket", async () => {
  const place = site({ clients: sectionFor("a", key, "allow_from = 127.0.0.0/8,\n  fe80::/10") });
  await using _server = await place.start();
  assert.deepEqual([
    await fetchSecret(place.port, key, "127.0.0.1"),
    await fetchSecret(place.port, key, "::1"),
  ], ["secret of a", ""]);
  await until("both in the trail", () => auditOf(place).length === 2);
  assert.partialDeepStrictEqual(auditOf(place), [{
    event: "rejected",
    reason: "address",
    address: "::1",
  }]);
});

Deno.test("metrics count what happened, pass promtool, and feed the alert rules", async () => {
  const place = site({
    clients: sectionFor('q"\\é', key) + sectionFor("b", otherKey, FAILS),
    server: "metrics_address = 127.0.0.1:99",
  });
  await using server = await place.start();
  await server.waitFor(/Disabling client b/);
  const stranger = newKey();
  for (const each of [key, otherKey, stranger]) await fetchSecret(place.port, each);
  const idle = await Promise.all(
    Array.from({ length: 30 }, () => Deno.connect({ hostname: "127.0.0.1", port: 99 })),
  );
  const text = await (await fetch("http://127.0.0.1:99/metrics")).text();
  for (const socket of idle) socket.close();
  const samples = [
    'client_enabled{client="q\\"\\\\é"} 1',
    'client_enabled{client="b"} 0',
    'client_timed_out{client="b"} 1',
    "unlocks_total 1",
    'refusals_total{reason="disabled"} 1',
    'refusals_total{reason="unknown_key"} 1',
    "handshake_duration_seconds_count 3",
    "state_write_failures_total 0",
  ];
  for (const sample of samples) assert.ok(text.includes(`\nmandos_${sample}\n`), sample);
  assert.ok(!text.includes(stranger.id));
  await Deno.writeTextFile("/run/metrics", text);
  assert.equal(await run(["sh", "-c", '"$0" check metrics </run/metrics 2>&1', PROMTOOL]), "");

  for (const [path, method, status] of [["/", "GET", 404], ["/metrics", "POST", 405]]) {
    const response = await fetch(`http://127.0.0.1:99${path}`, { method });
    assert.deepEqual([response.status, (await response.text()).includes("mandos_")], [
      status,
      false,
    ]);
  }
  for (
    const [name] of Deno.readTextFileSync(join(ROOT, "packaging/prometheus/alerts.yml")).matchAll(
      /mandos_(?!cluster_)\w+/g, // Only a server with etcd has those.
    )
  ) {
    assert.ok(text.includes(`# TYPE ${name} `), name);
  }
  assert.match(
    await run([PROMTOOL, "test", "rules", join(ROOT, "tests/report/alerts.test.yml")]),
    /SUCCESS/,
  );
});

Deno.test("metrics name each client of a large fleet once in each family", async () => {
  const names = Array.from({ length: 1201 }, (_, at) => `m${at}`);
  await using _server = await site({
    clients: names.map((name) => sectionFor(name, newKey(), "checker = true")).join(""),
    server: "metrics_address = 127.0.0.1:99",
  }).start();
  const text = await (await fetch("http://127.0.0.1:99/metrics")).text();
  for (const family of ["enabled", "timed_out", "expiring", "expiry_timestamp_seconds"]) {
    const samples = text.matchAll(RegExp(`^mandos_client_${family}\\{client="(.*)"\\} \\d`, "gm"));
    assert.deepEqual([...samples].map(([, name]) => name), names);
  }
  await Deno.writeTextFile("/run/metrics", text);
  assert.equal(await run(["sh", "-c", '"$0" check metrics </run/metrics 2>&1', PROMTOOL]), "");
});
