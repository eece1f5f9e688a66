import assert from "node:assert/strict";
import { machine, Simulation, TIMEOUT } from "./simulation.ts";

/** Three servers that have been in touch for long. Only `seers` go on seeing the machine. */
async function settled(seers) {
  const fleet = await Simulation.of([machine("m")]);
  await fleet.run(TIMEOUT);
  for (const server of fleet.servers) if (!seers.includes(server.name)) server.sees.clear();
  return [fleet, ...fleet.servers];
}

const lockOuts = ({ servers }) => servers.map((server) => server.of("disabled").length);

Deno.test("one server's checks keep a machine alive on all, and no longer than that", async () => {
  const [fleet, a] = await settled("a");
  await fleet.run(4 * TIMEOUT);
  assert.deepEqual(lockOuts(fleet), [0, 0, 0]);
  a.sees.clear();
  const left = a.client("m").deadline - a.clock.now();
  await fleet.run(left + 1);
  assert.equal(fleet.admitting("m"), "");
  await fleet.run(2 * TIMEOUT);
  assert.deepEqual(lockOuts(fleet), [1, 1, 1]);
});

Deno.test("an unlock gives the extended timeout on all", async () => {
  const [fleet, a] = await settled("");
  a.client("m").unlocked("::1");
  await fleet.run(3 * TIMEOUT - 2000);
  assert.equal(fleet.admitting("m"), "abc");
  await fleet.run(2500);
  assert.equal(fleet.admitting("m"), "");
});

Deno.test("sightings that are replayed, or held up, keep nobody alive", async () => {
  const [fleet, a, b, c] = await settled("a");
  c.slow = true;
  await fleet.run(TIMEOUT / 2);
  const recorded = [...fleet.history];
  a.sees.clear();
  const end = a.client("m").deadline - a.clock.now();
  await b.boot();
  for (let passed = 0; passed <= end; passed += 500) {
    for (const { key, value } of recorded) fleet.put(key, value);
    await fleet.run(500);
  }
  c.slow = false;
  await fleet.run(1000);
  assert.equal(fleet.admitting("m"), "");
  assert.deepEqual(c.of("enabled"), []);
});

Deno.test("a server that timed out while cut off spreads nothing, and takes it back", async () => {
  const [fleet, a, , c] = await settled("a");
  c.cut = true;
  await fleet.run(2 * TIMEOUT);
  assert.equal(fleet.admitting("m"), "ab");
  await c.boot({ crash: true });
  c.cut = false;
  await fleet.run(1500);
  assert.equal(fleet.admitting("m"), "abc");
  assert.equal(c.of("enabled")[0].actor.server, "a");
  assert.ok(c.client("m").deadline - c.clock.now() <= a.client("m").deadline - a.clock.now());
  await fleet.run(2 * TIMEOUT);
  assert.deepEqual(lockOuts(fleet), [0, 0, 1]);
});

Deno.test("the others take theirs back, when the one that was cut off saw it all along", async () => {
  for (const restarted of [false, true]) {
    const [fleet, a] = await settled("a");
    a.cut = true;
    await fleet.run(2 * TIMEOUT);
    assert.equal(fleet.admitting("m"), "a");
    if (restarted) await a.boot();
    a.cut = false;
    await fleet.run(TIMEOUT / 2);
    assert.equal(fleet.admitting("m"), "abc");
    assert.deepEqual(lockOuts(fleet), [0, 1, 1]);
  }
});

Deno.test("a server that was down at a time-out obeys it, whatever its clock and checks say", async () => {
  for (const [down, cut] of [[0, false], [0, true], [3 * TIMEOUT, false], [3 * TIMEOUT, true]]) {
    const [fleet, , b, c] = await settled("c");
    await c.store.finish();
    c.down = true;
    await fleet.run(3 * TIMEOUT);
    await c.boot({ down });
    c.cut = cut;
    await fleet.run(cut ? TIMEOUT : 500);
    assert.equal(fleet.admitting("m"), cut ? "c" : "");
    c.cut = false;
    await fleet.run(TIMEOUT);
    assert.equal(fleet.admitting("m"), "");
    await b.enable("m");
    await fleet.run(2 * TIMEOUT);
    assert.equal(fleet.admitting("m"), "abc");
  }
});

Deno.test("after a power cut, a machine that one server saw can boot from it", async () => {
  const [fleet, a] = await settled("a");
  await fleet.run(TIMEOUT);
  a.sees.clear();
  for (const server of fleet.servers) await server.boot({ down: 10 * TIMEOUT });
  await fleet.run(TIMEOUT - 2000);
  assert.equal(fleet.admitting("m"), "a");
  a.client("m").unlocked("::1");
  await fleet.run(500);
  assert.equal(fleet.admitting("m"), "abc");
});

Deno.test("time-outs from while etcd was away are lifted together, and bind in the end", async () => {
  const [fleet, a, , c] = await settled("");
  const outage = async () => {
    for (const server of fleet.servers) server.cut = true;
    await fleet.run(2 * TIMEOUT);
    for (const server of fleet.servers) server.cut = false;
    await fleet.run(2000);
    assert.equal(fleet.admitting("m"), "");
  };
  await outage();
  await a.enable("m");
  await fleet.run(500);
  assert.equal(fleet.admitting("m"), "abc");
  await outage();
  await fleet.run(TIMEOUT);
  c.disk.files.clear();
  await c.boot({ crash: true });
  await fleet.run(500);
  assert.equal(c.client("m").lockOut.cause, "timeout");
});

Deno.test("joining locks out no machine that one of the servers sees, in either order", async () => {
  for (const order of [[0, 1], [1, 0]]) {
    const fleet = await Simulation.of([machine("m")], ["seer", "blind"]);
    const [seer, blind] = fleet.servers;
    blind.sees.clear();
    for (const server of fleet.servers) {
      server.disk.files.clear();
      await server.boot({ alone: true, crash: true });
    }
    await fleet.run(2 * TIMEOUT);
    assert.equal(fleet.admitting("m"), "seer");
    for (const at of order) {
      await fleet.servers[at].boot();
      await fleet.run(2 * TIMEOUT);
    }
    assert.deepEqual([blind.admits("m"), seer.of("disabled")], [true, []]);
  }
});

Deno.test("servers with different timeouts do not let a stolen machine in again", async () => {
  const [fleet, a] = await settled("abc");
  await a.reload([machine("m", { timeout: TIMEOUT / 2 })]);
  await fleet.run(TIMEOUT);
  for (const server of fleet.servers) server.sees.clear();
  await fleet.run(TIMEOUT + 500);
  assert.deepEqual([fleet.admitting("m"), lockOuts(fleet)], ["", [1, 1, 1]]);
  assert.deepEqual(fleet.servers[1].member.servers().map(({ sameConfig }) => sameConfig), [
    false,
    true,
    true,
  ]);
});
