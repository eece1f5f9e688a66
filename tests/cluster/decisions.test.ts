import assert from "node:assert/strict";
import * as fc from "fast-check";
import { holds } from "../support/property.ts";
import { OPERATOR } from "../support/world.ts";
import { keyOf, machine, Simulation, TIMEOUT } from "./simulation.ts";

async function three(clients = [machine("m"), machine("n")]) {
  const fleet = await Simulation.of(clients);
  return [fleet, ...fleet.servers];
}

Deno.test("a lock-out and its lifting spread, with cause, operator and server", async () => {
  const [fleet, a, b, c] = await three();
  a.registry.disable(a.client("m"), { ...OPERATOR, user: "ada\n" });
  await fleet.run(500);
  assert.deepEqual([fleet.admitting("m"), fleet.admitting("n")], ["", "abc"]);
  assert.deepEqual(c.client("m").lockOut, {
    ...a.client("m").lockOut,
    user: "ada\\n",
    server: "a",
  });
  await b.enable("m");
  await fleet.run(500);
  assert.equal(fleet.admitting("m"), "abc");
  assert.deepEqual(
    a.of("enabled").map(({ actor }) => actor),
    [{ kind: "cluster", uid: 1000, user: undefined, server: "b" }],
  );
});

Deno.test("a lock-out wins over an enabling that did not know of it", async () => {
  const [fleet, a, b] = await three();
  await a.disable("m");
  await fleet.run(500);
  a.cut = true;
  await a.disable("m");
  await fleet.run(5000);
  await b.enable("m");
  await fleet.run(500);
  assert.equal(fleet.admitting("m"), "bc");
  await a.boot({ crash: true });
  assert.equal(a.member.unshared, 1);
  a.cut = false;
  await fleet.run(500);
  assert.deepEqual([fleet.admitting("m"), a.member.unshared], ["", 0]);
});

Deno.test("a removal locks the key out elsewhere, once, and a section's going does not", async () => {
  const [fleet, a, b] = await three();
  a.registry.remove(a.client("m"), OPERATOR);
  await a.reload([machine("m")]);
  await fleet.run(500);
  assert.deepEqual([fleet.admitting("m"), fleet.admitting("n")], ["", "bc"]);
  await b.enable("m");
  await a.boot({ clients: [machine("m")] });
  await fleet.run(1000);
  assert.equal(fleet.admitting("m"), "bc");
});

Deno.test("a key that a reload brings is locked out at once, if the others have it so", async () => {
  const [fleet, a, b] = await three();
  const clients = [...a.clients, machine("new")];
  await a.reload(clients);
  await a.disable("new");
  await fleet.run(500);
  b.cut = true;
  await fleet.run(500);
  await b.reload(clients);
  assert.equal(b.client("new").lockOut.server, "a");
});

Deno.test("one enabling does for a new key that reaches the servers one by one", async () => {
  const [fleet, a, b, c] = await three();
  await a.disable("m");
  await fleet.run(500);
  const clients = [machine("m", { keyId: keyOf("m2") })];
  await a.reload(clients);
  await a.enable("m");
  await fleet.run(500);
  await b.reload(clients);
  await c.boot({ clients });
  await fleet.run(1000);
  assert.equal(fleet.admitting("m2"), "abc");
  await a.reload([...clients, machine("thief", { keyId: keyOf("m") })]);
  assert.equal(fleet.admitting("m"), "");
});

Deno.test("forgetting a lock-out lifts it", async () => {
  const [fleet, a] = await three();
  await a.disable("m");
  await a.reload([]);
  await fleet.run(500);
  assert.equal(fleet.admitting("m"), "");
  a.roster.forget("m", OPERATOR);
  await a.reload(a.clients);
  await fleet.run(500);
  assert.equal(fleet.admitting("m"), "abc");
});

Deno.test("an edit of `enabled` spreads, by a reload or a restart", async () => {
  const [fleet, a] = await three();
  for (const edit of [(clients) => a.reload(clients), (clients) => a.boot({ clients })]) {
    await edit([machine("m", { enabled: false })]);
    await fleet.run(1000);
    assert.equal(fleet.admitting("m"), "");
    await edit([machine("m")]);
    await fleet.run(1000);
    assert.equal(fleet.admitting("m"), "abc");
  }
});

Deno.test("a section that is born disabled holds only where it is, until any server enables it", async () => {
  const [fleet, a, b, c] = await three([]);
  const clients = [machine("m", { enabled: false })];
  for (const server of [a, b]) await server.reload(clients);
  await fleet.run(1000);
  await a.enable("m");
  await fleet.run(500);
  await c.reload(clients);
  await fleet.run(1000);
  assert.equal(fleet.admitting("m"), "ab");
  await a.enable("m");
  await fleet.run(500);
  assert.equal(fleet.admitting("m"), "abc");
});

Deno.test("what was decided in a run without etcd is shared afterwards", async () => {
  const names = ["lifted", "locked", "relocked", "removed", "gone"];
  const [fleet, a, b] = await three(names.map((name) => machine(name)));
  for (const name of ["lifted", "relocked"]) await b.disable(name);
  await fleet.run(500);
  await a.boot({ alone: true });
  await fleet.run(500);
  for (const name of ["lifted", "relocked"]) await a.enable(name);
  for (const name of ["locked", "relocked", "gone"]) await a.disable(name);
  a.registry.remove(a.client("removed"), OPERATOR);
  await b.enable("relocked");
  await a.boot({ clients: a.clients.slice(0, -1) });
  await fleet.run(1000);
  assert.deepEqual(names.map(fleet.admitting), ["abc", "", "", "", ""]);
});

Deno.test("a verdict that nobody can lift is left behind by a new prefix", async () => {
  const [fleet, a] = await three();
  const ids = Array.from({ length: 64 }, (_, at) => (255 - at).toString(16).padStart(24, "f"));
  const locks = [{ id: "0".repeat(24), cause: "operator", since: 0, server: "x" }];
  fleet.put(`keys/${keyOf("m")}`, JSON.stringify({ locks, lifted: ids }));
  await fleet.run(1000);
  assert.equal(fleet.admitting("m"), "");
  fleet.restore(0);
  for (const server of fleet.servers) await server.boot({ prefix: "/new/" });
  await fleet.run(1000);
  assert.equal(fleet.admitting("m"), "");
  await a.enable("m");
  await fleet.run(1000);
  assert.equal(fleet.admitting("m"), "abc");
});

Deno.test("a lock at the limits of what is accepted leaves a state that opens", async () => {
  const [fleet, a] = await three();
  const by = { uid: 2 ** 32 - 1, user: '"$(id)"'.repeat(14), server: "x".repeat(64) };
  const lock = { ...by, id: "f".repeat(24), cause: "imported", since: Date.UTC(9999, 0) };
  fleet.put(`keys/${keyOf("m")}`, JSON.stringify({ locks: [lock], lifted: [] }));
  await fleet.run(1000);
  await a.boot({ alone: true, crash: true });
  const { uid, user, server } = a.client("m").lockOut;
  assert.deepEqual({ uid, user, server }, by);
});

const mishap = fc.record({
  at: fc.nat(2),
  what: fc.constantFrom(
    ..."disable disable enable enable cut slow heal heal crash restore delete garbage".split(" "),
  ),
  number: fc.nat(),
  wait: fc.constantFrom(0, 0, 500, 1000, 6000),
});

Deno.test("whatever befalls etcd and the servers, they end alike and lose no lock-out", () =>
  holds(fc.array(mishap, { maxLength: 25, size: "max" }), async (mishaps) => {
    const fleet = await Simulation.of([machine("m")]);
    const key = keyOf("m");
    const locksOn = (server) => server.member.book.page(key).verdict.locks.map(({ id }) => id);
    const standing = new Set();
    for (const { at, what, number, wait } of mishaps) {
      const server = fleet.servers[at];
      if (what === "disable" || what === "enable") {
        for (const id of locksOn(server)) standing.delete(id);
        await server[what]("m");
        assert.equal(server.admits("m"), what === "enable");
        for (const id of locksOn(server)) standing.add(id);
      }
      if (what === "cut" || what === "slow") server[what] = true;
      if (what === "heal") server.cut = server.slow = false;
      // Its wall clock is stepped too, by up to a day either way.
      if (what === "crash") {
        await server.boot({ crash: true, down: number % 172_800_000 - 86_400_000 });
      }
      if (what === "restore") fleet.restore(number % (fleet.history.length + 1));
      if (what === "delete") fleet.put(`keys/${key}`);
      if (what === "garbage") fleet.put(`keys/${key}`, '{"locks":7}');
      await fleet.run(wait);
    }
    for (const server of fleet.servers) server.cut = server.slow = false;
    await fleet.run(TIMEOUT / 2);
    assert.equal(fleet.admitting("m"), standing.size > 0 ? "" : "abc");
    for (const server of fleet.servers) {
      assert.deepEqual([new Set(locksOn(server)), server.member.unshared], [standing, 0]);
    }
  }, 0.3));
