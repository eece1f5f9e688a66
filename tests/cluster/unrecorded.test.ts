/** The time-outs of a server that could not record a reprieve. */
import assert from "node:assert/strict";
import { Fleet, section, TIMEOUT } from "./fleet.ts";

Deno.test("a server that sees the machine refutes a time-out that holds only on its maker", async () => {
  const fleet = await Fleet.of([section("m")]);
  const [, b, c] = fleet.servers;
  await fleet.run(TIMEOUT);
  b.sees = c.sees = [];
  await fleet.until(c.stop());
  c.disk.condition = "read-only";
  await fleet.run(2 * TIMEOUT);
  await c.boot({ cut: true });
  await fleet.run(2 * TIMEOUT);
  assert.equal(c.client("m").lockOut.local, true);
  [c.cut, c.disk.condition] = [false, "ok"];
  await fleet.run(2 * TIMEOUT);
  assert.equal(fleet.admitting("m"), "abc");
});

Deno.test("the time-out of a lone server binds the servers that join it later", async () => {
  const fleet = await Fleet.of([section("m")], ["a", "b"], { clustered: false });
  const [a, b] = fleet.servers;
  await fleet.until(b.stop());
  b.disk.files.clear();
  await fleet.run(TIMEOUT);
  a.disk.condition = "read-only";
  fleet.machines.m.become("off");
  await fleet.run(3 * TIMEOUT);
  await a.boot();
  await fleet.run(3 * TIMEOUT);
  a.disk.condition = "ok";
  await fleet.run(TIMEOUT);
  for (const server of [a, b]) await server.boot({ clustered: true });
  await fleet.run(TIMEOUT / 3);
  assert.equal(fleet.admitting("m"), "");
});

Deno.test("a member that has never saved another's clock takes no reprieve from the others", async () => {
  const fleet = await Fleet.of([section("m")], ["a", "b"], { clustered: false });
  const [a, b] = fleet.servers;
  await fleet.run(TIMEOUT);
  await fleet.until(b.stop());
  b.disk.condition = "read-only";
  for (const server of [a, b]) await server.boot({ clustered: true });
  await fleet.run(TIMEOUT);
  for (const server of [a, b]) server.crash();
  fleet.machines.m.become("off");
  await fleet.run(3 * TIMEOUT);
  await b.boot({ cut: true });
  await fleet.run(1.5 * TIMEOUT);
  await a.boot();
  b.cut = false;
  await fleet.run(10_000);
  assert.equal(fleet.admitting("m"), "a");
});
