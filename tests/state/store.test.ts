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
  assert.equal(disk.recordOf("a").history.lastCheckerStatus, 0);
  check(a, 1);
  await run(1000);
  assert.equal(disk.recordOf("a").history.lastCheckerStatus, 1);
  check(a, 1);
  await run(27_000);
  assert.equal(disk.recordOf("a").history.lastCheck.at, START + 1000);
  await run(3000);
  assert.equal(disk.recordOf("a").history.lastCheck.at, START + 2000);
  await run(300_000 - 32_000);
  assert.equal(disk.lockOn("b").cause, "timeout");
});

Deno.test("a first proof is written within a second, though its status is no news", async () => {
  const { run, a, disk } = await storing();
  check(a, 0);
  await run(1000);
  a.proved([{ blob: Uint8Array.of(1) }]);
  await run(1000);
  assert.equal(disk.state.records[0].proved.length, 1);
});

Deno.test("one change writes one short line, whatever else waits and however large its secret", async () => {
  const station = await storing(Array.from({ length: 500 }, (_, at) => configOf(`c${at}`)));
  const { a, disk, store, registry } = station;
  station.setSecret("c0", new Uint8Array(100_000));
  await store.save();
  for (const client of registry.all()) check(client, 0);
  disk.writes.length = 0;
  await station.disable("c0");
  assert.deepEqual(disk.writes.map(({ kind, text }) => [kind, text.length < 600]), [[
    "line",
    true,
  ]]);
  await station.restart([a.config], { crash: true });
  assert.deepEqual([station.secretOf("c0").length, station.serves("c0")], [100_000, false]);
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
  assert.equal(JSON.parse(disk.text).clients[0].record.settings.host, "999");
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
  assert.deepEqual([disk.writes.length, disk.recordOf("a").settings.host, disk.recordOf("b")], [
    2,
    "second",
    undefined,
  ]);
});

Deno.test("a failed write is reported once, and retried until it works", async () => {
  const { run, a, registry, store, disk, lines } = await storing();
  disk.full = true;
  registry.lockOuts.disable(a, OPERATOR);
  await assert.rejects(store.save(), /No space left/);
  await run(10_000);
  await assert.rejects(store.save());
  disk.full = false;
  await run(2000);
  assert.ok(disk.lockOn("a") && store.failedWrites > 3);
  assert.deepEqual(lines.map((line) => line.split(":")[0]), ["ERROR", "WARNING"]);
});

Deno.test("a file that was deleted or replaced under the server is written anew", async () => {
  for (const spoil of [(files) => files.clear(), (files) => files.set("clients.json", "{}")]) {
    const station = await storing();
    spoil(station.disk.files);
    await station.disable("a");
    assert.deepEqual([station.disk.lockOn("a").cause, station.disk.state.clients.length], [
      "operator",
      2,
    ]);
  }
});

Deno.test("a step of the wall clock rewrites every saved expiry", async () => {
  const { clock, run, disk } = await storing();
  clock.wallOffset += 1e9;
  await run(1000);
  assert.equal(disk.recordOf("b").standing.deadline, START + 1e9 + 300_000);
});

Deno.test("a client that is locked out during a long write is never on disk without its lock", async () => {
  const station = await storing(Array.from({ length: 1000 }, (_, at) => configOf(`c${at}`)));
  const { registry, store, disk } = station;
  for (const client of registry.all()) client.change({ host: "new" }, OPERATOR);
  const saving = store.save();
  while (disk.writes.length === 0) await null;
  station.timeOut("c999");
  await saving;
  assert.deepEqual([disk.recordOf("c999").standing.state, disk.lockOn("c999").cause], [
    "locked",
    "timeout",
  ]);
});

Deno.test("a start that cannot be recorded gives no reprieve, and serves who is seen", async () => {
  const station = await storing([...PAIR, configOf("c")]);
  for (const client of station.registry.all()) check(client, 0);
  await station.store.finish();
  station.disk.full = true;
  await station.restart([...PAIR, configOf("c")], { crash: true, down: 3_600_000 });
  assert.deepEqual(["a", "b", "c"].map(station.serves), [false, false, false]);
  assert.match(station.lines.at(-1), /3 clients will not be served until a check passes/);
  check(station.client("a"), 0);
  check(station.client("b"), 1);
  station.registry.lockOuts.enable(station.client("c"), OPERATOR);
  assert.deepEqual(["a", "b", "c"].map(station.serves), [true, false, true]);
  station.disk.full = false;
  await station.run(2000);
  await station.restart([...PAIR, configOf("c")]);
  assert.deepEqual(["a", "b", "c"].map(station.serves), [true, false, true]);
});

Deno.test("a client that stays unconfirmed is checked at its pace, and then locked out", async () => {
  let status = 0;
  const station = await new Station({ checker: () => ({ takes: 10, status }) }).start(PAIR);
  await station.run(200_000);
  [status, station.disk.full, station.heard.length] = [1, true, 0];
  await station.restart(PAIR, { crash: true, down: 3_600_000 });
  await station.run(3_600_000);
  assert.equal(station.client("a").lockOut.cause, "timeout");
  assert.ok(station.of("check_finished").length < 20);
});

Deno.test("a short stall of the server changes no client", async () => {
  const station = await storing();
  station.pause(4000);
  await station.run(40_000);
  assert.deepEqual([station.of("standing"), station.disk.writes], [[], []]);
});

Deno.test("a file in format 1 is not replaced until there is a copy of it", async () => {
  const disk = Object.assign(new Disk(), { full: true });
  const file = new StateFile(disk, { version: 1, text: () => ["old"], close() {} });
  await assert.rejects(file.writeSnapshot(["new"]));
  disk.full = false;
  await file.writeSnapshot(["new"]);
  await file.writeSnapshot(["newer"]);
  assert.deepEqual([...disk.files], [["clients.json.format-1", "old"], ["clients.json", "newer"]]);
});

Deno.test("run-time secrets are refused past their limit in all, and one can still be replaced", async () => {
  const { registry: { secrets }, registry } = await storing(
    Array.from({ length: 33 }, (_, at) => configOf(`c${at}`)),
  );
  const [last, ...others] = registry.all();
  const large = new Uint8Array(8 * 2 ** 20);
  for (const client of others) secrets.set(client, large, OPERATOR);
  assert.throws(() => secrets.set(last, bytesOf("x"), OPERATOR), /256 MiB in all/);
  secrets.set(others[0], bytesOf("small"), OPERATOR);
  secrets.set(last, bytesOf("x"), OPERATOR);
  assert.deepEqual(secrets.of(last), bytesOf("x"));
});
