/** A host that goes wrong, and a network that is hostile. */
import assert from "node:assert/strict";
import { BURST } from "../../lib/report/flood.ts";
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
import { smallDisk } from "../support/host.ts";
import { MANDOS } from "../support/peers.ts";
import { attempt, Process, run, until } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";
import { bytesOf, fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const alpha = await machine("alpha");
const [key, otherKey] = [newKey(), newKey()];
const clients = sectionFor("a", key) + sectionFor("b", otherKey);
const limited = (limit) => ["prlimit", limit, MANDOS];

const DISK_FAULTS = {
  "a full disk": ["cat /dev/zero >filler || true", "rm filler", /No space left/],
  "a read-only state directory": [
    "mount -o remount,ro .",
    "mount -o remount,rw .",
    /Read-only file system/,
  ],
};

for (const [name, [spoil, mend, cause]] of Object.entries(DISK_FAULTS)) {
  Deno.test(`with ${name}, a change takes effect, is reported as unsaved, and is saved later`, async () => {
    await using _bus = await startBus();
    const place = site({ clients });
    const inState = (script) => run(["sh", "-c", `cd ${place.statedir} && ${script}`]);
    await using _disk = await smallDisk(place.statedir);
    await stopCleanly(await place.start());
    await inState(spoil);
    await using server = await place.start({ dbus: true });
    const { code, stderr } = await attempt([...OUR_CTL, "--disable", "a"]);
    assert.equal(code, 1);
    assert.match(stderr, /in effect, but was not saved/);
    assert.match(stderr, cause);
    assert.deepEqual(
      [await fetchSecret(place.port, key), await fetchSecret(place.port, otherKey)],
      ["", "secret of b"],
    );
    await inState(mend);
    await server.waitFor(/has been saved again/);
    await server.stop("SIGKILL");
    await using _again = await place.start();
    assert.deepEqual([await fetchSecret(place.port, key), auditOf(place).at(-1).event], [
      "",
      "rejected",
    ]);
  });
}

Deno.test("a disk that fills in the middle of an audit entry leaves no half line", async () => {
  const place = site({ clients });
  await using _disk = await smallDisk(place.statedir);
  await using server = await place.start();
  assert.ok(await fetchSecret(place.port, key));
  // An unlock is recorded after the secret has left, and this one must take a block of the disk.
  await until("a first entry", () => auditOf(place).length > 0);
  await run(["sh", "-c", `cat /dev/zero >${place.statedir}/filler || true`]);
  await until("a full trail", async () => {
    assert.ok(await fetchSecret(place.port, key));
    return /Cannot write to .*audit.jsonl: No space/.test(server.output);
  });
  await Deno.remove(`${place.statedir}/filler`);
  assert.ok(await fetchSecret(place.port, otherKey));
  await stopCleanly(server);
  const served = auditOf(place).filter(({ event }) => event === "unlocked").map(({ client }) =>
    client
  );
  assert.match(served.join(""), /^a{10,}b$/);
});

Deno.test("while no process can be started the server serves, and afterwards it checks again", async () => {
  const place = site({ clients: sectionFor("a", key, "interval = 1s") });
  await using server = await place.start();
  await server.waitFor(/succeeded/);
  const limit = (value) =>
    run(["prlimit", `--pid=${server.pid}`, `--nproc=${value}:`], { uid: 64123, gid: 64123 });
  await limit(1);
  await server.waitFor(/could not be started/);
  assert.equal(await fetchSecret(place.port, key), "secret of a");
  await limit(1000);
  await server.waitFor(/could not be started[^]*succeeded/);
  await stopCleanly(server);
});

Deno.test("a step of the wall clock locks nobody out and extends nobody", async () => {
  await using _bus = await startBus();
  await Deno.writeTextFile("/run/clock", "+0");
  const env = {
    LD_PRELOAD: (await run(["sh", "-c", "ls /usr/lib/*/faketime/libfaketimeMT.so.1"])).trim(),
    FAKETIME_TIMESTAMP_FILE: "/run/clock",
    FAKETIME_NO_CACHE: "1",
    FAKETIME_DONT_FAKE_MONOTONIC: "1",
  };
  const place = site({
    clients: clients + sectionFor("doomed", newKey(), "checker = false\ntimeout = 8s"),
  });
  await using _server = await place.start({ dbus: true, env });
  for (const years of [5, -5]) {
    await Deno.writeTextFile("/run/clock.new", `${years > 0 ? "+" : ""}${years}y`);
    await Deno.rename("/run/clock.new", "/run/clock");
    const distance = (time) => Math.round((Date.parse(time) - Date.now()) / (365 * 864e5));
    const saved = () => new Date(place.saved().clients[0].record.standing.deadline).toISOString();
    await until("the saved expiry to follow the clock", () => distance(saved()) === years);
    assert.deepEqual(
      [distance(`${(await dump()).a.Expires}Z`), await fetchSecret(place.port, key)],
      [years, "secret of a"],
    );
  }
  await untilClient("doomed", "Enabled", false);
});

Deno.test("with 2,000 stalled connections and 1,024 descriptors, machines boot and checkers run", async () => {
  await using _bus = await startBus();
  const place = site({ clients: `${alpha.section}checker = true\ninterval = 1s\n` });
  await using server = await place.start({ dbus: true, program: limited("--nofile=1024") });
  const stalled = [];
  for (let count = 0; count < 2000; count++) {
    stalled.push(await Deno.connect({ hostname: "::1", port: place.port }));
    if (count % 2) await stalled.at(-1).write(bytesOf("1\r\n\x16\x03\x03\x30"));
  }
  await assertBoots(alpha, place.port);
  await ctl("--host=saved", "alpha");
  await server.waitFor(/changed[^]*Checker for alpha succeeded/);
  await stopCleanly(server);
  for (const socket of stalled) socket.close();
  assert.doesNotMatch(server.output, /open files/);
  assert.match(server.output, /dropped the stalest.*the last of \d{3,} like it/);
});

Deno.test("a flood of unknown keys and rubbish is summarised in the log, the audit trail and on the bus", async () => {
  await using _bus = await startBus();
  const place = site({ clients });
  await using server = await place.start({ dbus: true });
  await using watcher = new Process(["dbus-monitor", "--system", "interface=se.recompile.Mandos"]);
  await watcher.waitFor(/NameLost/);
  for (let count = 0; count < 500; count++) {
    await fetchSecret(place.port, newKey());
    using socket = await Deno.connect({ hostname: "::1", port: place.port });
    await socket.write(
      Uint8Array.of(
        ...count % 2 ? bytesOf("1\r\n") : [],
        ...crypto.getRandomValues(new Uint8Array(99)),
        10,
      ),
    );
  }
  assert.equal(await fetchSecret(place.port, key), "secret of a");
  await stopCleanly(server);
  await watcher.waitFor(/ClientRemoved/);
  const unknown = auditOf(place).filter(({ event }) => event === "unknown_key");
  assert.equal(unknown.reduce((sum, { count = 1 }) => sum + count, 0), 500);
  for (
    const count of [
      unknown.length,
      watcher.output.split("ClientNotFound").length,
      server.output.split("\n").length / 4,
    ]
  ) {
    assert.ok(count < 2 * BURST, `${count}`);
  }
});

Deno.test("more hung checkers than there are slots do not lock the healthy out", async () => {
  const many = (prefix, count, options) =>
    Array.from({ length: count }, (_, at) => sectionFor(prefix + at, newKey(), options));
  const timing = "interval = 2s\ntimeout = 8s\n";
  const place = site({
    clients: [...many("dead", 300, `${timing}checker = sleep 999`), ...many("fine", 10, timing)]
      .join(""),
  });
  await using server = await place.start({ program: limited("--nofile=512") });
  await until(
    "the dead to be locked out",
    () => server.output.match(/Disabling client dead/g)?.length === 300,
  );
  await stopCleanly(server);
  assert.doesNotMatch(server.output, /Disabling client fine|open files/);
});
