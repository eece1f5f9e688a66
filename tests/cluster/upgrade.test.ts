/** Beside a server of release 2.1.0, which these tests play by writing what it would. */
import assert from "node:assert/strict";
import { Fleet, keyOf, section, TIMEOUT } from "./fleet.ts";

const KEY = `keys/${keyOf("m")}`;
const OLD_LOCK = { id: `00000001${"ab".repeat(8)}`, cause: "operator", since: 5, server: "old" };
const ID = "1".repeat(24);
const HEARTBEAT = JSON.stringify({
  ...{ run: ID, session: ID, at: 0, config: "0".repeat(64) },
  ...{ clocks: [], seen: [], waiting: [], ended: [], answers: [] },
});

async function mixed() {
  const fleet = await Fleet.of([section("m")], ["a", "b"]);
  fleet.etcd.put("servers/old", HEARTBEAT);
  const put = async (records) => {
    fleet.etcd.put(KEY, JSON.stringify({ locks: [], lifted: [], ...records }));
    await fleet.run(500);
  };
  return {
    fleet,
    put,
    stored: () => JSON.parse(fleet.etcd.keys.get(KEY).value),
    a: fleet.servers[0],
  };
}

Deno.test("its locks hold here until it lifts them, or an operator here does", async () => {
  for (const here of [false, true]) {
    const { fleet, put, stored, a } = await mixed();
    await put({ locks: [OLD_LOCK] });
    assert.deepEqual([fleet.admitting("m"), a.client("m").lockOut.server], ["", "old"]);
    if (here) a.enable("m");
    else await put({ lifted: [OLD_LOCK.id], enabling: { id: ID, server: "old", uid: 7 } });
    await fleet.run(500);
    assert.deepEqual([fleet.admitting("m"), stored().locks, stored().lifted], ["ab", [], [
      OLD_LOCK.id,
    ]]);
    assert.equal(a.of("enabled")[0].actor.uid, here ? 1000 : 7);
  }
});

Deno.test("it is given our locks, and cannot lift them here", async () => {
  const { fleet, put, stored, a } = await mixed();
  a.disable("m");
  await fleet.run(500);
  const { id, since } = a.client("m").lockOut;
  assert.deepEqual(stored().locks, [{ id, cause: "operator", since, server: "a", uid: 1000 }]);
  await put({ lifted: [id] });
  assert.deepEqual([fleet.admitting("m"), a.status().unshared], ["", 0]);
  assert.deepEqual(a.status().servers.map(({ older }) => older), [false, false, true]);
});

Deno.test("once it is gone, its locks stay until they are lifted, and ours are not written for it", async () => {
  const { fleet, put, stored, a } = await mixed();
  await put({ locks: [OLD_LOCK] });
  fleet.etcd.put("servers/old");
  await a.boot();
  assert.equal(fleet.admitting("m"), "");
  a.enable("m");
  await a.boot();
  await fleet.run(500);
  assert.deepEqual([fleet.admitting("m"), stored().locks], ["ab", []]);
  a.disable("m");
  await fleet.run(500);
  assert.deepEqual(stored().locks, []);
});

Deno.test("its lock holds even if the id looks like one of ours", async () => {
  const { fleet, put } = await mixed();
  await put({ locks: [{ ...OLD_LOCK, id: `000000010003${"a".repeat(12)}` }] });
  assert.equal(fleet.admitting("m"), "");
});

Deno.test("it can take back only the time-out of a server that was cut off, of a machine in sight", async () => {
  for (const [cut, isBack] of [[true, true], [true, false], [false, true]]) {
    const { fleet, put, stored } = await mixed();
    await fleet.run(2 * TIMEOUT);
    fleet.machines.m.become("off");
    for (const server of fleet.servers) server.cut = cut;
    await fleet.run(2 * TIMEOUT);
    for (const server of fleet.servers) server.cut = false;
    await fleet.run(7000);
    await put({ lifted: stored().locks.map(({ id }) => id) });
    // As if the older server's heartbeat then told of a check that passed.
    for (const { client, process } of isBack ? fleet.servers : []) {
      client("m").seenElsewhere({ at: process.clock.now(), unlock: false });
    }
    await fleet.run(2000);
    assert.equal(fleet.admitting("m"), cut && isBack ? "ab" : "");
  }
});

Deno.test("a key that is disabled again after it has gone does not look free to it", async () => {
  const { fleet, stored, a } = await mixed();
  for (
    const step of [() => a.disable("m"), () => fleet.etcd.put("servers/old"), () => a.disable("m")]
  ) {
    step();
    await fleet.run(500);
  }
  assert.deepEqual(stored().locks.map(({ id }) => id), [a.client("m").lockOut.id]);
});
