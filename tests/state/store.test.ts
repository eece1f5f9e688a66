import assert from "node:assert/strict";
import { decodeState } from "../../lib/state/format.ts";
import { Store } from "../../lib/state/store.ts";
import { bytesOf } from "../support/tls-peer.ts";
import { configOf, OPERATOR, recordingLog, settle, START, world } from "../support/world.ts";

function storing() {
  const base = world(configOf("a"), configOf("b"));
  const { log, lines } = recordingLog();
  const disk = {
    path: "/state",
    writes: [],
    async replace(_name, content) {
      const { clients } = decodeState(bytesOf([...content].join("")));
      await disk.hold;
      if (disk.full) throw new Error("No space left on device");
      disk.writes.push(Object.fromEntries(clients.map(({ name, life }) => [name, life])));
    },
  };
  const store = new Store(base.registry, disk, log);
  base.events.listen((event) => store.follow(event));
  return { ...base, store, disk, lines };
}

Deno.test("a lock-out is written at once, and routine timestamps later", async () => {
  const { clock, client, disk } = storing();
  client.confirm();
  await clock.advance(1000);
  client.confirm();
  await clock.advance(29_000);
  assert.equal(disk.writes.length, 1);
  await clock.advance(1000);
  assert.equal(disk.writes.length, 2);
  await clock.advance(300_000 - 31_000);
  assert.equal(disk.writes.at(-1).b.lockOut.cause, "timeout");
});

Deno.test("a change made during a write is acknowledged only after the next one", async () => {
  const { registry, client, store, disk } = storing();
  const { promise, resolve } = Promise.withResolvers();
  disk.hold = promise;
  client.change({ host: "first" }, OPERATOR);
  store.save();
  await settle();
  client.change({ host: "second" }, OPERATOR);
  registry.remove(registry.byName("b"), OPERATOR);
  const saves = [store.save(), store.save()];
  resolve();
  await Promise.all(saves);
  assert.deepEqual(disk.writes.map(({ a, b }) => [a.settings.host, b === "removed"]), [[
    "first",
    false,
  ], ["second", true]]);
});

Deno.test("a failed write is reported once, and retried until it works", async () => {
  const { clock, client, store, disk, lines } = storing();
  disk.full = true;
  client.disable("operator");
  await assert.rejects(store.save(), /No space left/);
  await clock.advance(10_000);
  await assert.rejects(store.save());
  disk.full = false;
  await clock.advance(2000);
  assert.ok(disk.writes.at(-1).a.lockOut && store.failedWrites > 3);
  assert.deepEqual(lines.map((line) => line.split(":")[0]), ["ERROR", "WARNING"]);
});

Deno.test("a step of the wall clock rewrites every saved expiry", async () => {
  const { clock, store, disk } = storing();
  store.reset([]);
  await clock.advance(0);
  clock.wallOffset += 1e9;
  store.noticeClockStep();
  await clock.advance(0);
  assert.equal(disk.writes.at(-1).b.expires, START + 1e9 + 300_000);
});
