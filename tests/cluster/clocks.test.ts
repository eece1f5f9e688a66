/** Wall clocks that were set, or stood still, unknown to their servers. */
import assert from "node:assert/strict";
import { PeerClock } from "../../lib/cluster/peer-clock.ts";
import { Fleet, section, TIMEOUT } from "./fleet.ts";

async function settled(names, seers = names) {
  const fleet = await Fleet.of([section("m")], [...names]);
  await fleet.run(TIMEOUT);
  for (const server of fleet.servers) if (!seers.includes(server.name)) server.sees = [];
  return [fleet, ...fleet.servers];
}

Deno.test("a server that comes back with its clock ahead locks out no machine that another sees", async () => {
  for (const seerRestarts of [false, true]) {
    const [fleet, a, , c] = await settled("abc", "ac");
    await c.boot({ down: 8000, cut: true });
    if (seerRestarts) await a.boot();
    await fleet.run(TIMEOUT);
    c.sees = [];
    await fleet.run(3 * TIMEOUT);
    assert.equal(fleet.admitting("m"), "ab");
    c.cut = false;
    await fleet.run(5 * TIMEOUT);
    assert.equal(fleet.admitting("m"), "abc");
  }
});

Deno.test("a server whose clock stood still lifts no time-out, even while its maker is away", async () => {
  for (const makerIsAway of [false, true]) {
    const [fleet, a, b] = await settled("ab");
    await fleet.until(b.stop());
    fleet.machines.m.become("off");
    await fleet.run(3 * TIMEOUT);
    fleet.machines.m.become("up");
    await b.boot({ down: -3 * TIMEOUT, cut: true });
    await fleet.run(2 * TIMEOUT);
    if (makerIsAway) await fleet.until(a.stop());
    b.cut = false;
    await fleet.run(TIMEOUT);
    if (makerIsAway) await a.boot();
    await fleet.run(3 * TIMEOUT);
    assert.equal(fleet.admitting("m"), "");
  }
});

Deno.test("a server that was frozen with its clocks lifts no time-out from that time", async () => {
  for (const losesConnection of [false, true]) {
    for (const clockIsCorrected of [false, true]) {
      const [fleet, , b] = await settled("ab");
      await fleet.run(5 * TIMEOUT);
      b.process.clock.freeze(4 * TIMEOUT);
      fleet.machines.m.become("off");
      await fleet.run(3 * TIMEOUT);
      if (losesConnection) fleet.etcd.restore(fleet.etcd.changes.length);
      fleet.machines.m.become("up");
      await fleet.run(TIMEOUT);
      if (clockIsCorrected) b.skew += 4 * TIMEOUT;
      await fleet.run(3 * TIMEOUT);
      assert.equal(fleet.admitting("m"), "");
    }
  }
});

Deno.test("an unlock that the others heard of before a freeze gives no extra time after it", async () => {
  for (const readerWasFrozen of [false, true]) {
    const [fleet, a, b] = await settled("ab");
    if (readerWasFrozen) a.process.clock.freeze(3 * TIMEOUT);
    await fleet.run(5 * TIMEOUT);
    fleet.machines.m.become("off");
    await fleet.until(b.ask("m"));
    await fleet.run(3000);
    const { deadline } = a.client("m");
    b.process.clock.freeze(2 * TIMEOUT);
    await fleet.run(2.5 * TIMEOUT);
    assert.ok(Math.abs(a.client("m").deadline - deadline) < 1000);
  }
});

Deno.test("a machine unlocked after a freeze boots, though the others hear of both together", async () => {
  for (const span of [6000, 4 * TIMEOUT]) {
    const [fleet, a, b] = await settled("ab");
    fleet.etcd.up = false;
    b.process.clock.freeze(span);
    await fleet.run(span + 6000);
    fleet.machines.m.become("booting", 2 * TIMEOUT, () => fleet.machines.m.become("up"));
    await fleet.until(b.ask("m"));
    fleet.etcd.up = true;
    await fleet.run(5 * TIMEOUT);
    assert.deepEqual([fleet.admitting("m"), a.of("disabled").length], ["ab", 0]);
  }
});

Deno.test("a check is backdated if it may have come before a freeze, and an unlock if it surely did", () => {
  const clock = new PeerClock();
  clock.measure(1000, 1000, 1010);
  clock.measure(3000, 48_000, 48_010);
  assert.equal(clock.ageOf({ age: 700 }, 3000), 700 + 44_990);
  assert.equal(clock.ageOf({ age: 700 }, 4000), 700);
  assert.equal(clock.ageOf({ age: 2000, unlock: true }, 3000), 2000 + 44_990);
  assert.equal(clock.ageOf({ age: 700, unlock: true }, 3000), 700);
  assert.equal(clock.ageOf({ age: 700, unlock: true }, 4000), 700);
});

Deno.test("after a restart, a time-out whose maker is gone is disputed until an operator lifts it", async () => {
  const [fleet, a, b] = await settled("ab", "a");
  a.cut = true;
  await fleet.run(3 * TIMEOUT);
  b.crash();
  await a.boot({ cut: false });
  await fleet.run(3 * TIMEOUT);
  const awaited = () => a.process.registry.lockOuts.awaitedServers(a.client("m"));
  assert.deepEqual([fleet.admitting("m"), awaited()], ["a", ["b"]]);
  a.enable("m");
  assert.deepEqual([fleet.admitting("m"), awaited()], ["a", []]);
});

Deno.test("a time-out that seems to lie ahead locks out no machine that is rebooting", async () => {
  const [fleet, a, b] = await settled("ab", "a");
  a.cut = true;
  await b.boot({ down: 100 * TIMEOUT });
  await fleet.run(2 * TIMEOUT);
  fleet.machines.m.reboot(8000);
  a.cut = false;
  await fleet.run(2 * TIMEOUT);
  assert.deepEqual([fleet.admitting("m"), a.of("disabled")], ["ab", []]);
});

Deno.test("a time-out that was obeyed before it could be dated is lifted once it is", async () => {
  const [fleet, a, b] = await settled("ab", "a");
  await fleet.until(b.stop());
  a.process.clock.pausedUntil = fleet.timeline.now + 2 * TIMEOUT;
  await fleet.run(TIMEOUT + 5000);
  await b.boot({ down: 100 * TIMEOUT, cut: true });
  // It times the machine out when a has been seeing it again for only five seconds.
  await fleet.timeline.run(2 * TIMEOUT, () => !b.client("m").enabled);
  b.cut = false;
  await fleet.run(TIMEOUT);
  assert.deepEqual([a.of("disabled").length, fleet.admitting("m")], [1, "ab"]);
});

Deno.test("a server whose clock stood still obeys a known server's time-out at once", async () => {
  const [fleet, a, b] = await settled("ab");
  await fleet.until(b.stop());
  fleet.machines.m.become("off");
  await fleet.run(4 * TIMEOUT);
  await fleet.until(a.stop());
  await b.boot({ down: -4 * TIMEOUT });
  assert.equal(fleet.admitting("m"), "");
});

Deno.test("a stale time-out waits for the server on which the machine was enabled since", async () => {
  const [fleet, a, b, c] = await settled("abc");
  c.cut = true;
  fleet.machines.m.become("off");
  await fleet.run(3 * TIMEOUT);
  fleet.machines.m.become("up");
  b.enable("m");
  await fleet.run(2 * TIMEOUT);
  b.crash();
  await a.boot();
  await c.boot({ cut: false });
  await fleet.run(2 * TIMEOUT);
  assert.deepEqual(a.process.registry.lockOuts.awaitedServers(a.client("m")), ["b"]);
  await b.boot();
  await fleet.run(2 * TIMEOUT);
  assert.equal(fleet.admitting("m"), "abc");
});

Deno.test("an old time-out does not use up the wait for a clock that jumps ahead later", async () => {
  const fleet = await Fleet.of([section("m"), section("n")], ["a", "b"]);
  const [a, b] = fleet.servers;
  await fleet.run(TIMEOUT);
  b.sees = [];
  a.cut = true;
  b.load([section("m", { timeout: 100 * TIMEOUT }), section("n")]);
  fleet.machines.n.become("off");
  await fleet.run(2 * TIMEOUT);
  a.cut = false;
  await fleet.run(TIMEOUT);
  b.load([section("m"), section("n")]);
  await b.boot({ down: -100 * TIMEOUT });
  await fleet.run(TIMEOUT);

  a.cut = true;
  await b.boot({ down: 200 * TIMEOUT });
  await fleet.run(2 * TIMEOUT);
  fleet.machines.m.reboot(8000);
  a.cut = false;
  await fleet.run(2 * TIMEOUT);
  assert.deepEqual([fleet.admitting("m"), fleet.admitting("n")], ["ab", ""]);
});
