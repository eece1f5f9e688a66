/** A routine sighting waits for the next regular heartbeat, and no other does. */
import assert from "node:assert/strict";
import { MAX_ITEMS } from "../../lib/cluster/formats.ts";
import { OPERATOR } from "../simulation/server.ts";
import { Fleet, section } from "./fleet.ts";

const MINUTE = 60_000;
const USUAL = { timeout: 5 * MINUTE, interval: 2 * MINUTE };

async function running(settings = USUAL, names = ["m"]) {
  const fleet = await Fleet.of(names.map((name) => section(name, settings)), ["a", "b"]);
  await fleet.run(5 * MINUTE);
  return [fleet, ...fleet.servers];
}

/** Has `server` check the machine, soon after a heartbeat and with no other check in the way. */
async function check(fleet, server) {
  const { length } = fleet.etcd.changes;
  const isOwn = ({ key }) => key === `servers/${server.name}`;
  await fleet.timeline.run(MINUTE, () => fleet.etcd.changes.slice(length).some(isOwn));
  await fleet.run(3000);
  server.process.core.scheduler.checkNow(server.client("m"));
  await fleet.run(1500);
}

const agree = (a, b) => Math.abs(a.left("m") - b.left("m")) < 100;

Deno.test("checks that go on passing add no heartbeats", async () => {
  const [fleet] = await running(USUAL, Array.from({ length: 30 }, (_, at) => `m${at}`));
  const before = fleet.etcd.changes.length;
  await fleet.run(10 * MINUTE);
  const writes = fleet.etcd.changes.length - before;
  assert.ok(writes <= 2 * 21, `${writes} writes`);
});

const SENDERS = {
  "the next regular heartbeat": (fleet) => fleet.run(30_000),
  "a clean stop": (fleet, a) => fleet.until(a.stop()),
  "a change to the client": (_, a) => a.client("m").change({ approvalDelay: 1 }, OPERATOR),
  "another server's reload": (_, __, b) => b.load([...b.sections, section("n")]),
  "another server's failed check"(_, __, b) {
    b.sees = [];
    b.process.core.scheduler.checkNow(b.client("m"));
  },
};
for (const [what, act] of Object.entries(SENDERS)) {
  Deno.test(`a sighting that waits goes with ${what}`, async () => {
    const [fleet, a, b] = await running();
    await check(fleet, a);
    assert.ok(!agree(a, b));
    const due = fleet.timeline.now + a.left("m");
    await act(fleet, a, b);
    await fleet.run(2500);
    assert.ok(fleet.timeline.now + b.left("m") > due - 100);
  });
}

Deno.test("a clean stop sends more sightings than one heartbeat holds", async () => {
  const names = Array.from({ length: MAX_ITEMS + 1 }, (_, at) => `m${at}`);
  const sections = names.map((name) => section(name, { timeout: 60 * MINUTE }));
  const fleet = await Fleet.of(sections, ["a", "b"]);
  const [a, b] = fleet.servers;
  const { now } = fleet.timeline;
  for (const name of names) a.client(name).confirm();
  await fleet.until(a.stop());
  await fleet.run(200);
  const seenAt = (name) => b.process.clock.started + b.client(name).sightings?.last;
  assert.deepEqual(names.filter((name) => !(seenAt(name) > now - 100)), []);
});

Deno.test("an unlock, a bump, and the first pass after an unlock or a failure go at once", async () => {
  const [fleet, a, b] = await running({ ...USUAL, extendedTimeout: 5 * MINUTE });
  for (const act of [() => a.client("m").confirm(OPERATOR), () => a.ask("m")]) {
    await act();
    await fleet.run(1100);
    assert.ok(agree(a, b));
  }
  await check(fleet, a);
  assert.ok(agree(a, b));
  a.canSpawn = false;
  await check(fleet, a);
  a.canSpawn = true;
  a.process.core.scheduler.checkNow(a.client("m"));
  await fleet.run(1500);
  assert.ok(agree(a, b));
});

Deno.test("no sighting waits if the timeout leaves little room", async () => {
  const [fleet, a, b] = await running({ ...USUAL, timeout: 3.9 * MINUTE });
  await check(fleet, a);
  assert.ok(agree(a, b));
});

Deno.test("a crash loses no sighting that a server which cannot check depends on", async () => {
  const [fleet, a, b] = await running();
  b.sees = [];
  await fleet.run(3 * MINUTE);
  await check(fleet, a);
  const left = a.left("m");
  a.crash();
  await fleet.run(left - 200);
  assert.equal(fleet.admitting("m"), "b");
});

Deno.test("a sighting that waited does not excuse a later failure", async () => {
  const [fleet, a, b] = await running();
  await check(fleet, a);
  await fleet.run(2000);
  fleet.machines.m.become("off");
  b.process.core.scheduler.checkNow(b.client("m"));
  await fleet.run(3000);
  assert.ok(agree(a, b));
  assert.equal(b.client("m").standing.basis, "check");
});
