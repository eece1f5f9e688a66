import assert from "node:assert/strict";
import { StateFile } from "../../lib/state/state-file.ts";
import { Disk, Station } from "../support/station.ts";
import { bytesOf } from "../support/tls-peer.ts";
import { configOf, OPERATOR, settle, START } from "../support/world.ts";

const PAIR = [configOf("a"), configOf("b")];

async function storing(configs = PAIR) {
  const station = await new Station().start(configs);
  station.disk.writes.length = 0;
  return Object.assign(station, { a: station.registry.all()[0] });
}

const check = (client, status, finding) =>
  client.checkEnded({ command: "c", status, stderr: "", finding });

Deno.test("a lock-out is written at once, a new outcome within a second, and timestamps later", async () => {
  const { run, a, disk } = await storing();
  check(a, 0);
  await run(1000);
  assert.equal(disk.lifeOf("a").history.lastCheckerStatus, 0);
  check(a, 1);
  await run(1000);
  assert.equal(disk.lifeOf("a").history.lastCheckerStatus, 1);
  check(a, 1);
  await run(27_000);
  assert.equal(disk.lifeOf("a").history.lastCheck.at, START + 1000);
  await run(3000);
  assert.equal(disk.lifeOf("a").history.lastCheck.at, START + 2000);
  await run(300_000 - 32_000);
  assert.equal(disk.lifeOf("b").lockOut.cause, "timeout");
});

Deno.test("a first proof is written within a second, though its status is no news", async () => {
  const { run, a, disk } = await storing();
  check(a, 0);
  await run(1000);
  check(a, 0, "proved");
  await run(1000);
  assert.equal(disk.lifeOf("a").history.proven, true);
});

Deno.test("one change writes one short line, whatever else waits and however large its secret", async () => {
  const station = await storing(Array.from({ length: 500 }, (_, at) => configOf(`c${at}`)));
  const { a, disk, store, registry } = station;
  a.setSecret(new Uint8Array(100_000), OPERATOR);
  await store.save();
  for (const client of registry.all()) check(client, 0);
  disk.writes.length = 0;
  await station.disable("c0");
  assert.deepEqual(disk.writes.map(({ kind, text }) => [kind, text.length < 600]), [[
    "line",
    true,
  ]]);
  await station.restart([a.config], { crash: true });
  assert.deepEqual([station.client("c0").secret.length, station.serves("c0")], [100_000, false]);
});

Deno.test("a journal that outgrows its snapshot is folded into it, and so is one at a stop", async () => {
  const { a, disk, store, run } = await storing();
  for (let turn = 0; turn < 1000; turn++) {
    a.change({ host: `${turn}` }, OPERATOR);
    await store.save();
    await run(0);
    assert.ok(disk.text.length < 70_000);
  }
  assert.ok(disk.writes.filter(({ kind }) => kind === "snapshot").length < 10);
  await store.finish();
  assert.equal(JSON.parse(disk.text).clients[0].life.settings.host, "999");
});

Deno.test("a reload that changes nothing writes nothing", async () => {
  const station = await storing();
  assert.deepEqual(await station.reload([configOf("a"), configOf("b")]), []);
  assert.deepEqual(station.disk.writes, []);
});

Deno.test("a change made during a write is acknowledged only after the next one", async () => {
  const { registry, a, store, disk } = await storing();
  const { promise, resolve } = Promise.withResolvers();
  disk.hold = promise;
  a.change({ host: "first" }, OPERATOR);
  store.save();
  await settle();
  a.change({ host: "second" }, OPERATOR);
  registry.remove(registry.byName("b"), OPERATOR);
  const saves = [store.save(), store.save()];
  resolve();
  await Promise.all(saves);
  assert.deepEqual([disk.writes.length, disk.lifeOf("a").settings.host, disk.lifeOf("b")], [
    2,
    "second",
    "removed",
  ]);
});

Deno.test("a failed write is reported once, and retried until it works", async () => {
  const { run, a, store, disk, lines } = await storing();
  disk.full = true;
  a.disable("operator");
  await assert.rejects(store.save(), /No space left/);
  await run(10_000);
  await assert.rejects(store.save());
  disk.full = false;
  await run(2000);
  assert.ok(disk.lifeOf("a").lockOut && store.failedWrites > 3);
  assert.deepEqual(lines.map((line) => line.split(":")[0]), ["ERROR", "WARNING"]);
});

Deno.test("a file that was deleted or replaced under the server is written anew", async () => {
  for (const spoil of [(files) => files.clear(), (files) => files.set("clients.json", "{}")]) {
    const station = await storing();
    spoil(station.disk.files);
    await station.disable("a");
    assert.deepEqual([station.disk.lifeOf("a").lockOut.cause, station.disk.state.clients.length], [
      "operator",
      2,
    ]);
  }
});

Deno.test("a step of the wall clock rewrites every saved expiry", async () => {
  const { clock, run, disk } = await storing();
  clock.wallOffset += 1e9;
  await run(1000);
  assert.equal(disk.lifeOf("b").expires, START + 1e9 + 300_000);
});

Deno.test("the ledger is saved in the same line as the change that goes with it", async () => {
  const station = await storing();
  station.store.ledger.set("gone", 1);
  await station.store.save();
  station.store.ledger.set("gone", undefined);
  station.store.ledger.set("a", { locks: [1] });
  await station.disable("a");
  assert.match(station.disk.writes.at(-1).text, /"locks".*"lockOut"/);
  for (const crash of [true, false]) {
    await station.restart(PAIR, { crash });
    assert.deepEqual(station.store.ledger.entries(), [["a", { locks: [1] }]]);
  }
});

Deno.test("a file in format 1 is not replaced until there is a copy of it", async () => {
  const disk = Object.assign(new Disk(), { full: true });
  const file = new StateFile(disk, { text: () => ["old"], close() {} });
  await assert.rejects(file.writeSnapshot(["new"]));
  disk.full = false;
  await file.writeSnapshot(["new"]);
  await file.writeSnapshot(["newer"]);
  assert.deepEqual([...disk.files], [["clients.json.format-1", "old"], ["clients.json", "newer"]]);
});

Deno.test("run-time secrets are refused past their limit in all, and one can still be replaced", async () => {
  const { roster, registry } = await storing(
    Array.from({ length: 33 }, (_, at) => configOf(`c${at}`)),
  );
  const [last, ...others] = registry.all();
  const large = new Uint8Array(8 * 2 ** 20);
  for (const client of others) roster.setSecret(client, large, OPERATOR);
  assert.throws(() => roster.setSecret(last, bytesOf("x"), OPERATOR), /256 MiB in all/);
  roster.setSecret(others[0], bytesOf("small"), OPERATOR);
  roster.setSecret(last, bytesOf("x"), OPERATOR);
  assert.deepEqual(last.secret, bytesOf("x"));
});
