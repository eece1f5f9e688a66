/** Servers that have nothing to tell write seldom, and must behave as if they wrote every second. */
import assert from "node:assert/strict";
import { Fleet, section } from "./fleet.ts";

const HOUR = 3_600_000;
const SLOW = section("m", { timeout: 3 * HOUR, interval: 2 * HOUR, approvalDelay: HOUR });
/** Each is a time at which to begin, so that no test depends on when the last heartbeat was. */
const PHASES = [60_000, 67_300, 74_600, 81_900];

async function resting(phase, setup) {
  const fleet = await Fleet.of([SLOW], undefined, setup);
  await fleet.run(phase);
  return fleet;
}

const inTouch = (fleet) => fleet.servers.map((server) => server.status().inTouch);

Deno.test("at rest each server writes twice a minute, and is never out of touch", async () => {
  const fleet = await resting(60_000, { required: true });
  const before = fleet.etcd.changes.length;
  for (let second = 0; second < 600; second++) {
    await fleet.run(1000);
    assert.equal(fleet.admitting("m"), "abc");
  }
  const writes = fleet.etcd.changes.length - before;
  assert.ok(writes >= 3 * 19 && writes <= 3 * 22, `${writes} writes`);
});

Deno.test("a server at rest that is cut off is out of touch in five seconds", async () => {
  for (const phase of PHASES) {
    const fleet = await resting(phase);
    fleet.servers[0].cut = true;
    await fleet.run(5000);
    assert.deepEqual(inTouch(fleet), [false, true, true]);
  }
});

Deno.test("a stalled watch cannot hide a lock-out, even one whose server died with it", async () => {
  for (const phase of PHASES) {
    const fleet = await resting(phase, { required: true });
    const [a, b] = fleet.servers;
    a.slow = true;
    const { length } = fleet.etcd.changes;
    b.disable("m");
    const isLock = ({ key }) => key.startsWith("locks/");
    await fleet.timeline.run(1000, () => fleet.etcd.changes.slice(length).some(isLock));
    b.crash();
    fleet.servers[2].crash();
    await fleet.run(5000);
    assert.equal(fleet.admitting("m"), "");
  }
});

Deno.test("a sighting and a reload reach the others as soon as ever", async () => {
  for (const phase of PHASES) {
    const fleet = await resting(phase);
    const [a, b] = fleet.servers;
    a.client("m").confirm();
    await fleet.run(1100);
    assert.ok(Math.abs(a.left("m") - b.left("m")) < 100);
    a.load([SLOW, section("n")]);
    await fleet.run(1100);
    assert.deepEqual(b.status().servers.map(({ sameConfig }) => sameConfig), [false, true, true]);
  }
});

Deno.test("a sighting after a pause is not dated by a heartbeat that waited it out", async () => {
  for (const phase of PHASES) {
    for (const pause of [3000, 8000, 50_000]) {
      const fleet = await resting(phase);
      const [a, b] = fleet.servers;
      a.process.clock.pausedUntil = fleet.timeline.now + pause;
      await fleet.run(pause + 1);
      a.client("m").confirm();
      await fleet.run(3000);
      assert.ok(Math.abs(a.left("m") - b.left("m")) < 2100, `${phase} ${pause}`);
    }
  }
});

Deno.test("a heartbeat that waits out a short pause misdates no sighting for long", async () => {
  const fleet = await resting(60_000);
  const [a, b] = fleet.servers;
  // Too short for the server to lose touch, so only the other can tell.
  a.process.clock.pausedUntil = fleet.timeline.now + 2900;
  b.client("m").confirm();
  await fleet.run(5000);
  a.client("m").confirm();
  await fleet.run(5000);
  a.client("m").confirm();
  await fleet.run(1100);
  assert.ok(Math.abs(a.left("m") - b.left("m")) < 100);
});

Deno.test("a request stays listed while it waits, and goes with its server", async () => {
  const fleet = await resting(60_000);
  const [a, b] = fleet.servers;
  const listed = () => b.process.sharing.requests().length;
  a.process.registry.approvals.ask(a.client("m"), "::1", new Promise(() => {}));
  for (let second = 0; second < 90; second++) {
    await fleet.run(1000);
    assert.equal(listed(), 1);
  }
  b.process.clock.pausedUntil = fleet.timeline.now + 20_000;
  await fleet.run(23_000);
  assert.equal(listed(), 1);
  a.crash();
  await fleet.run(6100);
  assert.equal(listed(), 0);
});

Deno.test("beside a server of release 2.1.0, heartbeats go on every second", async () => {
  const fleet = await resting(60_000);
  const older = { ...JSON.parse(fleet.etcd.keys.get("servers/a").value), clocks: [] };
  const id = "1".repeat(24);
  fleet.etcd.put("servers/old", JSON.stringify({ ...older, run: id, session: id }));
  await fleet.run(60_000);
  const before = fleet.etcd.changes.length;
  await fleet.run(10_000);
  assert.equal(fleet.etcd.changes.length - before, 30);
});
