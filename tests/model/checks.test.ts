/** A machine whose checks would pass is never locked out, and one whose checker hangs is. */
import assert from "node:assert/strict";
import { Station } from "../support/station.ts";
import { configOf, OPERATOR } from "../support/world.ts";

const SECOND = 1000;
const HANGS = { takes: Infinity };

/** One client, "a", whose checks go as `station.check` says. */
async function watching(settings, check) {
  const station = new Station({ checker: (client) => station.check(client) });
  station.check = () => check;
  station.configs = [configOf("a", settings)];
  return await station.start(station.configs);
}

async function runUntil(station, condition) {
  for (let turn = 0; !condition(); turn++) {
    assert.ok(turn < 10_000, "it never came to that");
    await station.run(100);
  }
}

const passOnce = (station) => runUntil(station, () => station.of("check_finished").length > 0);

Deno.test("a pause of the server during a check is not held against it", async () => {
  for (const outcome of [{ status: 0 }, { status: 1 }]) {
    const station = await watching({ timeout: 5 * SECOND, interval: SECOND }, { takes: 500 });
    await passOnce(station);
    // The failure stands for a checker whose own time limit ran out during the pause.
    station.check = () => ({ takes: 500, ...outcome });
    await runUntil(station, () => station.client("a").runningChecker);
    station.check = () => ({ takes: 500 });
    station.pause(6 * SECOND);
    assert.ok(station.serves("a"));
    await station.run(20 * SECOND);
    assert.deepEqual(station.of("disabled"), []);
  }
});

Deno.test("after a pause, a client whose checker hangs gets one timeout and no more", async () => {
  for (const running of [false, true]) {
    const station = await watching({}, { takes: 10 });
    await passOnce(station);
    station.check = () => HANGS;
    if (running) await runUntil(station, () => station.client("a").runningChecker);
    station.pause(3600 * SECOND);
    await station.run(300 * SECOND - 1);
    assert.ok(station.serves("a"));
    await station.run(1);
    assert.ok(!station.serves("a"));
  }
});

Deno.test("a slow checker passes after a restart, however little time is left", async () => {
  for (const takes of [9, 15]) {
    for (let left = -2; left < 35; left++) {
      const station = await watching({ timeout: 35 * SECOND, interval: 10 * SECOND }, {
        takes: takes * SECOND,
      });
      await passOnce(station);
      await station.restart(station.configs, { down: (35 - left) * SECOND });
      await station.run(100 * SECOND);
      assert.deepEqual(station.of("disabled"), [], `${takes} s with ${left} s left`);
    }
  }
});

Deno.test("restarts renew a client whose checker hangs once, and not for ever", async () => {
  for (const crash of [false, true]) {
    for (const apart of [3, 12]) {
      const station = await watching({ timeout: 20 * SECOND, interval: 2 * SECOND }, { takes: 10 });
      await passOnce(station);
      station.check = () => HANGS;
      for (let time = 0; time < 60; time += apart) {
        await station.run(apart * SECOND);
        await station.restart(station.configs, { crash });
      }
      assert.ok(!station.serves("a"), `${apart} s apart`);
    }
  }
});

Deno.test("a second power cut does not take the time that the first one gave", async () => {
  const station = await watching({}, { takes: 10 });
  await passOnce(station);
  for (let cut = 0; cut < 5; cut++) {
    await station.run(2 * SECOND);
    await station.restart(station.configs, { crash: true, down: 86_400 * SECOND });
    assert.ok(station.serves("a"));
  }
});

Deno.test("quick restarts give nothing to a client that was enabled after its checker hung", async () => {
  const station = await watching({}, HANGS);
  await station.run(400 * SECOND);
  await station.enable("a");
  for (let turn = 0; turn < 100; turn++) {
    await station.run(4 * SECOND);
    await station.restart(station.configs);
  }
  assert.ok(!station.serves("a"));
});

Deno.test("a stop that comes straight after a pause does not make the pause count", async () => {
  const station = await watching({}, { takes: 10 });
  await passOnce(station);
  station.check = () => ({ takes: 10, status: 1 });
  await station.restart(station.configs, { down: 3600 * SECOND });
  await station.run(200 * SECOND);
  station.pause(3600 * SECOND);
  await station.restart(station.configs);
  assert.ok(station.serves("a"));
});

Deno.test("a check comes in time, whatever moves the expiry", async () => {
  const slow = { interval: 600 * SECOND, timeout: 1800 * SECOND, extendedTimeout: 20 * SECOND };
  const moves = [
    (client) => client.unlocked("::1"),
    (client) => client.change({ timeout: 30 * SECOND }, OPERATOR),
    (client) => client.change({ interval: 7200 * SECOND }, OPERATOR),
    (_, station) => station.reload([configOf("a", { ...slow, timeout: 30 * SECOND })]),
  ];
  for (const move of moves) {
    const station = await watching(slow, { takes: 2 * SECOND });
    await passOnce(station);
    await move(station.client("a"), station);
    await station.run(4000 * SECOND);
    assert.deepEqual(station.of("disabled"), [], `${move}`);
  }
});

Deno.test("a machine that is still booting at the first check after its unlock gets more", async () => {
  const settings = { interval: 600 * SECOND, timeout: 1800 * SECOND, extendedTimeout: 60 * SECOND };
  const station = await watching(settings, { takes: 10, status: 1 });
  station.client("a").unlocked("::1");
  await station.run(55 * SECOND);
  station.check = () => ({ takes: 10 });
  await station.run(60 * SECOND);
  assert.ok(station.serves("a"));
  assert.ok(station.of("check_finished").length < 6);
});

Deno.test("a checker or host that is mended is tried while the old check still hangs", async () => {
  const mends = [
    (station) => station.client("a").change({ checker: "mended" }, OPERATOR),
    (station) => station.client("a").change({ host: "mended" }, OPERATOR),
    (station) => station.reload([configOf("a", { checker: "mended" })]),
  ];
  for (const mend of mends) {
    for (const old of [HANGS, { takes: 10, status: 1 }]) {
      const station = await watching({}, old);
      await station.run(295 * SECOND);
      station.check = () => ({ takes: SECOND });
      await mend(station);
      await station.run(600 * SECOND);
      assert.deepEqual(station.of("disabled"), []);
    }
  }
});

Deno.test("a failure counts until the client is enabled anew, whatever the wall clock does", async () => {
  const station = await watching({}, { takes: 10, status: 1 });
  const client = station.client("a");
  await station.run(300 * SECOND);
  await station.enable("a");
  assert.deepEqual([client.history.lastCheckerStatus, client.failing], [1, false]);
  station.clock.wallOffset -= 1e10;
  await station.run(200 * SECOND);
  assert.deepEqual([client.failing, station.of("expiring").length], [true, 2]);
});

Deno.test("an operator's disabling takes the place of a time-out, and not the other way", async () => {
  const station = await watching({}, HANGS);
  await station.run(400 * SECOND);
  await station.disable("a");
  station.timeOut("a");
  await station.disable("a");
  assert.deepEqual(station.of("disabled").map(({ lockOut }) => lockOut.cause), [
    "timeout",
    "operator",
  ]);
});

Deno.test("a check that hung as the machine went down does not outlast its reboot", async () => {
  const station = await watching({}, HANGS);
  await station.run(200 * SECOND);
  station.check = () => ({ takes: 10 });
  station.client("a").unlocked("::1");
  await station.run(2000 * SECOND);
  assert.deepEqual(station.of("disabled"), []);
});
