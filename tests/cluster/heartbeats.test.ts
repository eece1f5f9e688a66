import assert from "node:assert/strict";
import { decoded, heartbeatShape } from "../../lib/cluster/formats.ts";
import { damaged, holds } from "../support/property.ts";
import { OPERATOR } from "../support/world.ts";
import { Fleet, keyOf, section } from "./fleet.ts";

const ASKED = section("m", { approvalDelay: 600_000, approvalDuration: 5000 });
const ask = (server, address) =>
  server.process.registry.approvals.ask(server.client("m"), address, new Promise(() => {}));
const waiting = ({ process }) =>
  process.sharing.requests().map(({ server, address }) => `${address} on ${server}`);

Deno.test("an operator answers one connection that waits on another server", async () => {
  const fleet = await Fleet.of([ASKED]);
  const [a, b, c] = fleet.servers;
  const outcome = ask(a, "::1");
  await fleet.run(500);
  ask(a, "::2");
  await c.boot();
  await fleet.run(3000);
  for (const server of [b, c]) assert.deepEqual(waiting(server), ["::1 on a", "::2 on a"]);
  const { sharing } = c.process;
  assert.equal(await sharing.answer("0".repeat(24), true, OPERATOR), false);
  assert.ok(await fleet.until(sharing.answer(sharing.requests()[0].id, true, OPERATOR)));
  await fleet.run(1000);
  assert.equal(await outcome, "approved");
  assert.equal(a.of("approved")[0].actor.server, "c");
  assert.deepEqual(waiting(b), ["::2 on a"]);

  for (const { key, value } of [...fleet.etcd.changes]) fleet.etcd.put(key, value);
  await fleet.run(6000);
  assert.deepEqual([a.process.registry.approvals.all().length, waiting(b)], [1, ["::2 on a"]]);
  a.crash();
  await fleet.run(6000);
  assert.deepEqual(waiting(b), []);
});

Deno.test("an answer for a client reaches who waits elsewhere, or comes while it holds", async () => {
  const fleet = await Fleet.of([ASKED]);
  const [a, b, c] = fleet.servers;
  const before = ask(a, "::1");
  await fleet.run(500);
  b.process.registry.approvals.answerClient(b.client("m"), false, OPERATOR);
  await fleet.run(1000);
  const during = ask(c, "::2");
  await fleet.run(5000);
  ask(c, "::3");
  await fleet.run(2000);
  assert.deepEqual([await before, await during, waiting(b)], ["denied", "denied", ["::3 on c"]]);
});

Deno.test("two servers with one name work, and are warned of", async () => {
  const fleet = await Fleet.of([section("m")], ["twin", "twin"]);
  fleet.servers[0].sees = [];
  await fleet.run(60_000);
  assert.equal(fleet.admitting("m"), "twintwin");
  assert.match(fleet.servers[0].lines.join(), /Another server is called twin too/);
});

Deno.test("a server that is down is listed until its key is deleted", async () => {
  const fleet = await Fleet.of([]);
  const [a, , c] = fleet.servers;
  c.crash();
  await a.boot();
  await fleet.run(2000);
  const heard = () => a.status().servers.map(({ name, lastHeard }) => [name, lastHeard > 0]);
  assert.deepEqual(heard(), [["a", true], ["b", true], ["c", false]]);
  fleet.etcd.put("servers/c");
  await fleet.run(500);
  assert.deepEqual(heard(), [["a", true], ["b", true]]);
});

Deno.test("damaged values hurt no server, and no server repeats them in a form that is refused", async () => {
  const fleet = await Fleet.of([ASKED, section("n")]);
  const [a, b] = fleet.servers;
  ask(a, "::1");
  a.client("m").confirm();
  a.disable("n");
  await fleet.run(500);
  for (const key of ["servers/a", `locks/${keyOf("n")}`]) {
    await holds(
      damaged(new TextEncoder().encode(fleet.etcd.keys.get(key).value)),
      async (bytes) => {
        fleet.etcd.put(key, new TextDecoder().decode(bytes));
        await fleet.run(1100);
        assert.ok(decoded(heartbeatShape, fleet.etcd.keys.get("servers/b").value));
      },
    );
  }
  await fleet.run(1000);
  assert.deepEqual([fleet.admitting("m"), fleet.admitting("n")], ["abc", ""]);
  assert.ok(b.lines.length > 0 && b.lines.length <= 10);
});
