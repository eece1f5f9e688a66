import assert from "node:assert/strict";
import { Fleet, section, TIMEOUT } from "./fleet.ts";

/** Enough to give up a dead connection and make a new one. */
const RECONNECT = 7000;

/** Three servers that have been in touch for long. Only `seers` go on seeing the machine. */
async function settled(seers) {
  const fleet = await Fleet.of([section("m")]);
  await fleet.run(TIMEOUT);
  for (const server of fleet.servers) if (!seers.includes(server.name)) server.sees = [];
  return [fleet, ...fleet.servers];
}

const lockOuts = ({ servers }) => servers.map((server) => server.of("disabled").length);

async function powerCut(fleet, order = fleet.servers) {
  for (const server of fleet.servers) server.crash();
  await fleet.run(10 * TIMEOUT);
  for (const server of order) await server.boot();
}

Deno.test("one server's checks keep a machine alive on all, and no longer than that", async () => {
  const [fleet, a] = await settled("a");
  await fleet.run(4 * TIMEOUT);
  assert.deepEqual(lockOuts(fleet), [0, 0, 0]);
  a.sees = [];
  await fleet.run(a.left("m") + 500);
  assert.equal(fleet.admitting("m"), "");
  await fleet.run(2 * TIMEOUT);
  assert.deepEqual(lockOuts(fleet), [1, 1, 1]);
});

Deno.test("an unlock gives the extended timeout on all", async () => {
  const [fleet, a] = await settled("");
  await fleet.run(500);
  await a.ask("m");
  await fleet.run(3 * TIMEOUT - 2000);
  assert.equal(fleet.admitting("m"), "abc");
  await fleet.run(2500);
  assert.equal(fleet.admitting("m"), "");
});

Deno.test("sightings that are replayed, or held up, keep nobody alive", async () => {
  const [fleet, a, b, c] = await settled("a");
  c.slow = true;
  await fleet.run(TIMEOUT / 2);
  const recorded = [...fleet.etcd.changes];
  a.sees = [];
  await fleet.run(500);
  const end = fleet.timeline.now + a.left("m");
  await b.boot();
  while (fleet.timeline.now <= end) {
    for (const { key, value } of recorded) fleet.etcd.put(key, value);
    await fleet.run(2000);
  }
  c.slow = false;
  await fleet.run(RECONNECT);
  assert.equal(fleet.admitting("m"), "");
  assert.deepEqual(c.of("enabled"), []);
});

Deno.test("the time-out of a server that was cut off holds nobody else, and is lifted", async () => {
  const [fleet, , , c] = await settled("a");
  c.cut = true;
  await fleet.run(2 * TIMEOUT);
  assert.equal(fleet.admitting("m"), "ab");
  await c.boot({ crash: true });
  c.cut = false;
  await fleet.run(RECONNECT);
  assert.equal(fleet.admitting("m"), "abc");
  assert.equal(c.of("enabled")[0].actor.server, "a");
  await fleet.run(2 * TIMEOUT);
  assert.deepEqual(lockOuts(fleet), [0, 0, 1]);
});

Deno.test("that is so too if it comes back with a power cut, while the machine is at its prompt", async () => {
  const [fleet, a, , c] = await settled("ab");
  c.cut = true;
  await fleet.run(10 * TIMEOUT);
  c.cut = false;
  fleet.machines.m.become("off");
  await powerCut(fleet);
  await fleet.run(RECONNECT);
  assert.equal(fleet.admitting("m"), "ab");
  fleet.machines.m.reboot(0);
  await fleet.run(TIMEOUT);
  assert.deepEqual([fleet.admitting("m"), a.of("disabled")], ["abc", []]);
});

Deno.test("the others' time-outs are lifted by the one that was cut off and saw it all along", async () => {
  for (const restart of [undefined, { crash: false }, { crash: true }]) {
    const [fleet, a, b] = await settled("a");
    b.skew += 1e10;
    await fleet.run(3000);
    a.cut = true;
    await fleet.run(2 * TIMEOUT);
    assert.equal(fleet.admitting("m"), "a");
    if (restart) await a.boot(restart);
    a.cut = false;
    await fleet.run(TIMEOUT / 2);
    assert.equal(fleet.admitting("m"), "abc");
    assert.deepEqual(lockOuts(fleet), [0, 1, 1]);
  }
});

Deno.test("a server that was down at a time-out obeys it, whatever its clock and checks say", async () => {
  for (const [cut, down] of [[false, 0], [true, 0], [false, -3 * TIMEOUT], [true, -3 * TIMEOUT]]) {
    const [fleet, , b, c] = await settled("c");
    await fleet.until(c.stop());
    await fleet.run(3 * TIMEOUT);
    await c.boot({ cut, down });
    await fleet.run(cut ? TIMEOUT : 500);
    assert.equal(fleet.admitting("m"), cut ? "c" : "");
    c.cut = false;
    await fleet.run(TIMEOUT);
    assert.equal(fleet.admitting("m"), "");
    b.enable("m");
    await fleet.run(2 * TIMEOUT);
    assert.equal(fleet.admitting("m"), "abc");
  }
});

Deno.test("after a power cut, what another server saw counts as having been up", async () => {
  for (const wasLost of [false, true]) {
    const [fleet, a, b, c] = await settled("a");
    await fleet.run(TIMEOUT);
    fleet.machines.m.become("off");
    if (wasLost) await fleet.run(TIMEOUT / 2);
    await powerCut(fleet, [b, c]);
    await fleet.run(TIMEOUT / 2);
    assert.equal(fleet.admitting("m"), wasLost ? "" : "bc");
    await a.boot();
    assert.equal(fleet.admitting("m"), wasLost ? "" : "abc");
  }
});

Deno.test("an enabling covers the time-out that a server brings later for the same absence", async () => {
  const [fleet, a, , c] = await settled("abc");
  fleet.machines.m.become("off");
  await fleet.run(TIMEOUT / 2);
  c.crash();
  await fleet.run(2 * TIMEOUT);
  fleet.machines.m.become("up");
  a.enable("m");
  await fleet.run(2 * TIMEOUT);
  await c.boot();
  await fleet.run(RECONNECT);
  assert.deepEqual([fleet.admitting("m"), lockOuts(fleet)], ["abc", [1, 1, 1]]);
});

Deno.test("time-outs from while etcd was away bind a new server, and are lifted together", async () => {
  const [fleet, a, , c] = await settled("");
  fleet.etcd.up = false;
  await fleet.run(2 * TIMEOUT);
  fleet.etcd.up = true;
  await fleet.run(RECONNECT);
  c.disk.files.clear();
  await c.boot({ crash: true });
  assert.equal(c.client("m").lockOut.cause, "timeout");
  a.enable("m");
  await fleet.run(500);
  assert.equal(fleet.admitting("m"), "abc");
});

Deno.test("joining leaves no machine locked out that one of the servers sees, in either order", async () => {
  for (const order of [[0, 1], [1, 0]]) {
    const fleet = await Fleet.of([section("m")], ["seer", "blind"], { clustered: false });
    Object.assign(fleet.servers[1], { sees: [], skew: -1e10 });
    await fleet.run(2 * TIMEOUT);
    assert.equal(fleet.admitting("m"), "seer");
    for (const at of order) {
      await fleet.servers[at].boot({ clustered: true });
      await fleet.run(2 * TIMEOUT);
    }
    assert.deepEqual([fleet.admitting("m"), fleet.servers[0].of("disabled")], ["seerblind", []]);
  }
});

Deno.test("a longer timeout lets no stolen machine in, not even on a server that was cut off", async () => {
  for (const cut of [false, true]) {
    const [fleet, , b] = await settled("abc");
    b.load([section("m", { timeout: 10 * TIMEOUT })]);
    await fleet.run(TIMEOUT);
    b.cut = cut;
    fleet.machines.m.become("off");
    await fleet.run(2 * TIMEOUT);
    fleet.machines.m.reboot(0);
    await fleet.run(TIMEOUT);
    b.cut = false;
    await fleet.run(RECONNECT);
    assert.deepEqual([fleet.admitting("m"), lockOuts(fleet)], ["", [1, 1, 1]]);
    assert.deepEqual(b.status().servers.map(({ sameConfig }) => sameConfig), [false, true, false]);
  }
});

Deno.test("a new server that brings time-outs from before it could reach etcd locks nobody out", async () => {
  const fleet = await Fleet.of([section("m")], ["a", "b"], { cut: true });
  const [a, b] = fleet.servers;
  Object.assign(a, { cut: false });
  b.sees = [];
  await fleet.run(3 * TIMEOUT);
  b.cut = false;
  fleet.machines.m.reboot(8000);
  await fleet.run(2 * TIMEOUT);
  assert.deepEqual([fleet.admitting("m"), a.of("disabled")], ["ab", []]);
});

Deno.test("a server that checks too seldom to know refutes no time-out", async () => {
  const [fleet, , b] = await settled("abc");
  b.load([section("m", { timeout: 20 * TIMEOUT, interval: 7 * TIMEOUT })]);
  b.cut = true;
  fleet.machines.m.become("off");
  await fleet.run(3 * TIMEOUT);
  fleet.machines.m.reboot(0);
  await fleet.run(TIMEOUT / 2);
  b.cut = false;
  await fleet.run(8 * TIMEOUT);
  assert.equal(fleet.admitting("m"), "");
});

Deno.test("a step of the clock that dated a time-out does not make it look wrong", async () => {
  for (const step of [-5 * TIMEOUT, 5 * TIMEOUT]) {
    const [fleet, a, b, c] = await settled("ab");
    await fleet.until(c.stop());
    a.load([section("m", { timeout: 10 * TIMEOUT })]);
    await fleet.run(10 * TIMEOUT);
    fleet.machines.m.become("off");
    await fleet.run(TIMEOUT / 2);
    await b.boot();
    await fleet.run(TIMEOUT);
    assert.deepEqual([fleet.admitting("m"), a.client("m").lockOut.missed.isolated], ["", true]);
    fleet.machines.m.become("up");
    b.skew += step;
    await fleet.run(7 * TIMEOUT);
    assert.equal(fleet.admitting("m"), "");
  }
});

Deno.test("a server that cannot record a reprieve takes none from the others", async () => {
  const [fleet, a, b, c] = await settled("abc");
  c.disk.condition = "read-only";
  fleet.machines.m.become("off");
  await powerCut(fleet, [c]);
  await fleet.run(2 * TIMEOUT);
  for (const server of [a, b]) await server.boot();
  assert.equal(fleet.admitting("m"), "ab");
});
