import assert from "node:assert/strict";
import { OPERATOR } from "../simulation/server.ts";
import { Fleet, keyOf, section } from "./fleet.ts";

async function three(sections = [section("m"), section("n")]) {
  const fleet = await Fleet.of(sections);
  return [fleet, ...fleet.servers];
}

Deno.test("a lock and its lift spread, with cause, operator and server", async () => {
  const [fleet, a, b, c] = await three();
  a.process.registry.lockOuts.disable(a.client("m"), { ...OPERATOR, user: "ada\n" });
  await fleet.run(500);
  assert.deepEqual([fleet.admitting("m"), fleet.admitting("n")], ["", "abc"]);
  assert.deepEqual(c.client("m").lockOut, {
    ...JSON.parse(JSON.stringify(a.client("m").lockOut)),
    user: "ada\\n",
    server: "a",
  });
  b.enable("m");
  await fleet.run(500);
  assert.equal(fleet.admitting("m"), "abc");
  assert.deepEqual(
    a.of("enabled").map(({ actor }) => actor),
    [{ kind: "cluster", uid: 1000, user: undefined, server: "b" }],
  );
});

Deno.test("a lock wins over an enabling that did not know of it", async () => {
  const [fleet, a, b] = await three();
  a.disable("m");
  await fleet.run(500);
  a.cut = true;
  a.disable("m");
  await fleet.run(5000);
  b.enable("m");
  await fleet.run(500);
  assert.equal(fleet.admitting("m"), "bc");
  await a.boot({ crash: true });
  assert.equal(a.status().unshared, 1);
  a.cut = false;
  await fleet.run(6000);
  assert.deepEqual([fleet.admitting("m"), a.status().unshared], ["", 0]);
});

Deno.test("a removal locks the key out elsewhere, once, and a section's going does not", async () => {
  const [fleet, a, b] = await three();
  a.process.registry.remove(a.client("m"), OPERATOR);
  a.load([section("m")]);
  await fleet.run(500);
  assert.deepEqual([fleet.admitting("m"), fleet.admitting("n")], ["", "bc"]);
  b.enable("m");
  await a.boot();
  await fleet.run(1000);
  assert.equal(fleet.admitting("m"), "bc");
});

Deno.test("a key that a reload brings is locked out at once, if the others have it so", async () => {
  const [fleet, a, b] = await three();
  const sections = [...a.sections, section("new")];
  a.load(sections);
  a.disable("new");
  await fleet.run(500);
  b.cut = true;
  b.load(sections);
  assert.equal(b.client("new").lockOut.server, "a");
});

Deno.test("an operator's lock holds the name on a server that has another key for it", async () => {
  const [fleet, a, b] = await three();
  b.load([section("m", { key: "m2" })]);
  a.disable("m");
  await fleet.run(500);
  assert.equal(fleet.admitting("m2"), "");
  b.enable("m");
  await fleet.run(500);
  assert.deepEqual([fleet.admitting("m2"), fleet.admitting("m")], ["b", ""]);
});

Deno.test("one enabling does for a new key that reaches the servers one by one", async () => {
  const [fleet, a, b, c] = await three();
  a.disable("m");
  await fleet.run(500);
  const sections = [section("m", { key: "m2" })];
  a.load(sections);
  a.enable("m");
  await fleet.run(500);
  b.load(sections);
  await c.boot({ sections });
  await fleet.run(1000);
  assert.equal(fleet.admitting("m2"), "abc");
  a.load([...sections, section("n", { key: "m" })]);
  assert.equal(fleet.admitting("m"), "");
});

Deno.test("forgetting a lock lifts it", async () => {
  const [fleet, a, b] = await three();
  a.disable("m");
  a.load([]);
  await fleet.run(500);
  assert.equal(fleet.admitting("m"), "");
  a.process.core.loader.forget("m", OPERATOR);
  a.load(b.sections);
  await fleet.run(500);
  assert.equal(fleet.admitting("m"), "abc");
});

Deno.test("an edit of `enabled` spreads, by a reload or a restart", async () => {
  const [fleet, a] = await three();
  for (const edit of [(sections) => a.load(sections), (sections) => a.boot({ sections })]) {
    await edit([section("m", { enabled: false })]);
    await fleet.run(1000);
    assert.equal(fleet.admitting("m"), "");
    await edit([section("m")]);
    await fleet.run(1000);
    assert.equal(fleet.admitting("m"), "abc");
  }
});

Deno.test("an edit to true that a server finds late lifts no lock that came after it", async () => {
  for (
    const lockOut of [(a) => a.disable("m"), (a) => a.load([section("m", { enabled: false })])]
  ) {
    const [fleet, a, b] = await three();
    for (const server of fleet.servers) server.load([section("m", { enabled: false })]);
    await fleet.run(1000);
    a.load([section("m")]);
    await fleet.run(1000);
    assert.equal(fleet.admitting("m"), "abc");
    lockOut(a);
    await fleet.run(1000);
    await b.boot({ sections: [section("m")] });
    await fleet.run(1000);
    assert.equal(fleet.admitting("m"), "");
  }
});

Deno.test("a section that is born disabled holds only where it is, until any server enables it", async () => {
  const [fleet, a, b, c] = await three([]);
  const sections = [section("m", { enabled: false })];
  for (const server of [a, b]) server.load(sections);
  await fleet.run(1000);
  a.enable("m");
  await fleet.run(500);
  c.load(sections);
  await fleet.run(1000);
  assert.equal(fleet.admitting("m"), "ab");
  a.enable("m");
  await fleet.run(500);
  assert.equal(fleet.admitting("m"), "abc");
});

Deno.test("what was decided in a run without etcd is shared afterwards", async () => {
  const names = ["lifted", "locked", "relocked", "removed", "gone"];
  const [fleet, a, b] = await three(names.map((name) => section(name)));
  for (const name of ["lifted", "relocked"]) b.disable(name);
  await fleet.run(500);
  await a.boot({ clustered: false });
  for (const name of ["lifted", "relocked"]) a.enable(name);
  for (const name of ["locked", "relocked", "gone"]) a.disable(name);
  a.process.registry.remove(a.client("removed"), OPERATOR);
  b.enable("relocked");
  await a.boot({ clustered: true, sections: a.sections.slice(0, -1) });
  await fleet.run(1000);
  assert.deepEqual(names.map(fleet.admitting), ["abc", "", "", "", ""]);
});

Deno.test("a server that missed many lifts brings no lock back, and leaves little in etcd", async () => {
  const [fleet, a, , c] = await three();
  a.disable("m");
  await fleet.run(500);
  await fleet.until(c.stop());
  for (let turn = 0; turn < 200; turn++) {
    a.enable("m");
    a.disable("m");
    await fleet.run(50);
  }
  a.enable("m");
  await c.boot();
  await fleet.run(1000);
  assert.equal(fleet.admitting("m"), "abc");
  assert.ok(fleet.etcd.keys.get(`locks/${keyOf("m")}`).value.length < 250);
});

Deno.test("a lock at the limits of what is accepted leaves a state that opens, and can be lifted", async () => {
  const [fleet, a] = await three();
  const by = { uid: 2 ** 32 - 1, user: '"$(id)"'.repeat(14), server: "x".repeat(64) };
  const lock = {
    ...by,
    id: "f".repeat(24),
    name: "\n",
    cause: "imported",
    since: Date.UTC(9999, 0),
  };
  const lift = { ...by, reason: "operator", ids: [], at: 0, serial: Number.MAX_SAFE_INTEGER };
  fleet.etcd.put(`locks/${keyOf("m")}`, JSON.stringify({ locks: [lock], lifts: [lift] }));
  await fleet.run(1000);
  await a.boot({ crash: true });
  assert.partialDeepStrictEqual(a.client("m").lockOut, by);
  a.enable("m");
  await fleet.run(1000);
  assert.equal(fleet.admitting("m"), "abc");
});
