/** Both promises on an untidy host, each time ending with Debian's client. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { loneServer, untilPast } from "../support/cluster.ts";
import { assertBoots, ctl, dump, OUR_CTL, stopCleanly } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { attempt, exists, until } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const alpha = await machine("alpha");
const named = (name, options = "checker = true") =>
  `${alpha.section.replace("[alpha]", `[${name}]`)}${options}\n`;
const count = (server, pattern) => server.output.split(pattern).length - 1;

async function assertRefused(server, { port }) {
  const before = count(server, "Refused ");
  await using client = alpha.boot(port);
  await until(
    () => `a refusal in:\n${server.output}`,
    () => client.status || count(server, "Refused ") > before,
  );
  assert.equal(client.stdout, "");
}

Deno.test("a lock-out holds through a rename, an empty file and a crash, until it is lifted", async () => {
  await using _bus = await startBus();
  const place = site({ clients: named("c0") });
  await using server = await place.start({ dbus: true });
  await ctl("--host=kept", "--disable", "c0");
  for (const clients of [named("renamed"), "", named("again")]) {
    place.write("clients.conf", clients);
    await ctl("--reload");
    if (clients) await assertRefused(server, place);
  }
  await server.stop("SIGKILL");
  await using again = await place.start({ dbus: true });
  await assertRefused(again, place);
  assert.equal((await dump()).again.Host, "kept");
  await ctl("--enable", "again");
  await assertBoots(alpha, place.port);
});

Deno.test("disabling the second of two sections with one key locks the key", async () => {
  await using _bus = await startBus();
  const place = site({ clients: named("first") + named("c0", "checker = false\ntimeout = 1s") });
  await using server = await place.start({ dbus: true });
  await server.waitFor(/Disabling client c0/);
  await assertBoots(alpha, place.port);
  await ctl("--disable", "c0");
  await assertRefused(server, place);
  await ctl("--enable", "c0");
  await assertBoots(alpha, place.port);
});

Deno.test("the guard in [DEFAULT] outlasts a missing clients.conf, and a site without one works", async () => {
  await using _bus = await startBus();
  for (const hadOne of [true, false]) {
    const place = site({ clients: "[DEFAULT]\nallow_from = 192.0.2.0/24, 127.0.0.1\n" });
    await Deno.mkdir(join(place.configdir, "clients.d"));
    place.write("clients.d/alpha.conf", named("alpha"));
    if (hadOne) await stopCleanly(await place.start());
    await Deno.remove(join(place.configdir, "clients.conf"));
    await using server = await place.start({ dbus: true });
    assert.equal((await attempt([...OUR_CTL, "--reload"])).code, hadOne ? 1 : 0);
    if (hadOne) await assertRefused(server, place);
    await assertBoots(alpha, place.port, [], "127.0.0.1");
  }
});

Deno.test("a server that is stopped in the middle of a check locks nobody out", async () => {
  const checker = "checker = while test -e /run/hold; do touch /run/tmp/held; sleep 0.1; done";
  await using lone = loneServer(named("alpha", `${checker}\ninterval = 1s\ntimeout = 8s`));
  await lone.start();
  const { place, process: server } = lone;
  await server.waitFor(/succeeded/);
  await Deno.writeTextFile("/run/hold", "");
  await until("a check", () => exists("/run/tmp/held"));
  const deadline = await lone.deadline("alpha");
  server.signal("SIGSTOP");
  const passes = count(server, "succeeded");
  await Deno.remove("/run/hold");
  await untilPast(deadline);
  server.signal("SIGCONT");
  await until(
    "two more checks",
    () => count(server, /succeeded|Disabling/) > passes + 1 || /Disabling/.test(server.output),
  );
  assert.doesNotMatch(server.output, /Disabling/);
  await assertBoots(alpha, place.port);
});

Deno.test("slow checkers all pass when the server comes back with little time left", async () => {
  const options = "checker = sleep 9\ninterval = 10s\ntimeout = 35s";
  const others = Array.from({ length: 19 }, (_, at) => sectionFor(`c${at}`, newKey(), options));
  const place = site({ clients: named("alpha", options) + others.join("") });
  await stopCleanly(await place.start());
  const path = join(place.statedir, "clients.json");
  const state = JSON.parse(await Deno.readTextFile(path));
  for (const { record } of state.clients) {
    record.standing = {
      state: "good",
      basis: "check",
      deadline: new Date(Date.now() + 12_000).toISOString(),
    };
    Object.assign(record.history, { lastCheckerStatus: 0, lastCheckedOk: state.savedAt });
  }
  await Deno.writeTextFile(path, JSON.stringify(state));
  await using server = await place.start();
  await until("twenty outcomes", () => count(server, /succeeded|Disabling/) >= 20);
  assert.doesNotMatch(server.output, /Disabling/);
  await assertBoots(alpha, place.port);
});

Deno.test("crashes do not keep a machine alive whose checker hangs", async () => {
  const checker = "checker = test -e /run/hang && exec sleep 99; true";
  const place = site({ clients: named("alpha", `${checker}\ninterval = 1s\ntimeout = 4s`) });
  const first = await place.start();
  await first.waitFor(/succeeded/);
  await Deno.writeTextFile("/run/hang", "");
  await stopCleanly(first);
  for (let restarts = 0; place.saved().records.length === 0; restarts++) {
    assert.ok(restarts < 20, "it is renewed for ever");
    await using _server = await place.start();
    const { savedAt } = place.saved();
    await until("the server to have run for a while", () => {
      const now = place.saved();
      return now.savedAt > savedAt + 1500 || now.records.length > 0;
    });
  }
  await using server = await place.start();
  await assertRefused(server, place);
});

Deno.test("after an unlock a check comes in time, and a mended checker is tried at once", async () => {
  await using _bus = await startBus();
  const place = site({
    clients: named("alpha", "checker = true\ninterval = 1d\ntimeout = 300d\nextended_timeout = 6s"),
  });
  await using server = await place.start({ dbus: true });
  await assertBoots(alpha, place.port);
  assert.equal((await server.waitFor(/Sent its secret[^]*(succeeded|Disabling)/))[1], "succeeded");
  await ctl("--checker=sleep 999", "--start-checker", "alpha");
  await ctl("--checker=: mended", "alpha");
  await server.waitFor(/Starting checker ": mended"[^]*succeeded/);
  await assertBoots(alpha, place.port);
});

Deno.test("a run-time secret is back after the configured one was half written", async () => {
  await using _bus = await startBus();
  const key = newKey();
  const whole = sectionFor("a", key) + named("alpha");
  const place = site({ clients: whole });
  await using _server = await place.start({ dbus: true });
  await Deno.writeTextFile("/run/secret", "set at run time");
  await ctl("--secret=/run/secret", "a");
  for (const clients of [whole.replace(/(secret = ....).*/, "$1"), whole]) {
    place.write("clients.conf", clients);
    await ctl("--reload");
  }
  assert.equal(await fetchSecret(place.port, key), "set at run time");
  await assertBoots(alpha, place.port);
});

Deno.test("state in format 1 is taken over as it stands, and a copy of it is kept", async () => {
  const sample = Deno.readTextFileSync(new URL("../state/samples/format-1.json", import.meta.url));
  const place = site({
    clients: named("off") + sectionFor("gone", { id: "" }).replace("key_id = ", "key_id = 00"),
  });
  await Deno.writeTextFile(
    join(place.statedir, "clients.json"),
    sample.replace('"keyId":"gone"', '"keyId":"00"'),
    { mode: 0o600 },
  );
  const before = await Deno.readFile(join(place.statedir, "clients.json"));
  for (const _ of [1, 2]) {
    await using server = await place.start();
    await assertRefused(server, place);
    assert.match(server.output, /gone stays removed/);
    assert.deepEqual([
      place.saved().version,
      await Deno.readFile(join(place.statedir, "clients.json.format-1")),
    ], [3, before]);
  }
});
