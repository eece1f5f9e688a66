/** Wall clocks that were set, or stood still, while their servers were stopped. */
import assert from "node:assert/strict";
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
