import assert from "node:assert/strict";
import { configOf, OPERATOR, START, world } from "../support/world.ts";

const MINUTE = 60_000;

function check(client, status) {
  client.checkStarted("check", Infinity);
  client.checkEnded({ command: "check", status, stderr: "" });
}

Deno.test("a client expires its timeout after it was last confirmed, and stays out", async () => {
  const { clock, client, of, registry } = world(configOf("a"));
  await clock.advance(4 * MINUTE);
  check(client, 0);
  await clock.advance(5 * MINUTE - 1);
  assert.ok(client.enabled);
  await clock.advance(1);
  assert.partialDeepStrictEqual(of("disabled"), [{
    lockOut: { cause: "timeout", since: START + 9 * MINUTE },
  }]);
  check(client, 0);
  client.confirm(OPERATOR);
  client.unlocked("::1");
  assert.deepEqual([client.enabled, client.expires], [false, undefined]);
  registry.lockOuts.enable(client, OPERATOR);
  assert.equal(client.expires, START + 14 * MINUTE);
});

Deno.test("an unlock gives the extended timeout", async () => {
  const { clock, client } = world(configOf("a"));
  client.unlocked("::1");
  await clock.advance(15 * MINUTE - 1);
  assert.ok(client.enabled);
  await clock.advance(1);
  assert.ok(!client.enabled);
});

Deno.test("changing the timeout moves the expiry by the difference", async () => {
  const { clock, client } = world(configOf("a"));
  await clock.advance(2 * MINUTE);
  client.change({ timeout: 10 * MINUTE }, OPERATOR);
  assert.equal(client.expires, START + 10 * MINUTE);
  client.change({ timeout: MINUTE }, OPERATOR);
  assert.equal(client.lockOut.cause, "timeout");
});

Deno.test("a step of the wall clock neither locks out nor extends", async () => {
  for (const step of [1e10, -1e10]) {
    const { clock, client } = world(configOf("a"));
    clock.wallOffset += step;
    await clock.advance(5 * MINUTE - 1);
    assert.equal(client.expires, START + step + 5 * MINUTE);
    await clock.advance(1);
    assert.ok(!client.enabled);
  }
});

Deno.test("expiring comes once, while checks fail and there is time to act", async () => {
  const { clock, client, of } = world(configOf("a"));
  check(client, 1);
  await clock.advance(2 * MINUTE);
  assert.equal(of("expiring").length, 0);
  await clock.advance(MINUTE / 2);
  assert.equal(of("expiring").length, 1);
  check(client, 1);
  await clock.advance(MINUTE);
  assert.equal(of("expiring").length, 1);

  check(client, 0);
  await clock.advance(4 * MINUTE);
  assert.equal(of("expiring").length, 1);
  check(client, 1);
  assert.equal(of("expiring").length, 2);
});

Deno.test("a checker that hangs counts as failing", async () => {
  const { clock, client, of } = world(configOf("a"));
  client.checkStarted("sleep", 0);
  await clock.advance(3 * MINUTE);
  assert.equal(of("expiring").length, 1);
  await clock.advance(2 * MINUTE);
  assert.match(client.history.lastCheck.stderr, /still running/);
});

Deno.test("a shorter timeout does not take the time that an unlock gave for the boot", () => {
  const { client, registry } = world(configOf("a"));
  client.change({ timeout: 8 * 24 * 60 * MINUTE }, OPERATOR);
  client.unlocked("::1");
  registry.unset(client, ["timeout"], OPERATOR);
  assert.equal(client.expires, START + 15 * MINUTE);
});

Deno.test("properties are reported in the order that the tools know", () => {
  const { clock, client, events, registry: { lockOuts } } = world(configOf("a"));
  const heard = [];
  events.listen(({ property }) => property && heard.push(property));
  lockOuts.disable(client, OPERATOR);
  clock.time += 1000;
  lockOuts.enable(client, OPERATOR);
  assert.deepEqual(heard, ["expires", "enabled", "enabled", "lastEnabled", "expires"]);
});

Deno.test("asking about a client that has been removed does not start its timer again", async () => {
  const { clock, client, registry, of } = world(configOf("a"));
  await clock.advance(4 * MINUTE);
  registry.remove(client, OPERATOR);
  assert.equal(registry.refusalOf(client), "disabled");
  await clock.advance(4 * MINUTE);
  assert.deepEqual(of("disabled"), []);
});
