/** How `notify_command` is run for a request for approval. */
import assert from "node:assert/strict";
import { HOLD, LONGEST_RETRY, Notifier } from "../../lib/report/notify.ts";
import { FakeClock, recordingLog } from "../support/world.ts";

/** `statusOf(env, now)` is a command's exit status, 10 ms later. With undefined, it hangs. */
function notifying(statusOf) {
  const clock = new FakeClock();
  const runs = [];
  const start = (env) => {
    const code = statusOf(env, clock.now());
    runs.push({ name: env.MANDOS_REQUEST || env.MANDOS_EVENT, at: clock.now(), code });
    const { promise: exit, resolve } = Promise.withResolvers();
    if (code !== undefined) clock.at(clock.now() + 10, () => resolve({ code, stderr: "" }));
    return { exit, end: () => resolve({ code: 143, signal: 15, stderr: "" }) };
  };
  const notifier = new Notifier(start, clock, recordingLog().log);
  return {
    clock,
    notifier,
    runs,
    runsOf: (name) => runs.filter((run) => run.name === name),
    ask: (request) => notifier.notify({ event: "need_approval", request }),
    outage(count) {
      for (let at = 0; at < count; at++) notifier.notify({ event: "disabled" });
    },
  };
}

Deno.test("requests go before the events of an outage", async () => {
  const { clock, runs, ask, outage } = notifying(() => 0);
  outage(160);
  ["a", "b"].forEach(ask);
  await clock.advance(60_000);
  assert.deepEqual(runs.map(({ name }) => name), ["a", "b", ...Array(160).fill("disabled")]);
  assert.ok(runs[2].at < 100);
});

Deno.test("a request does not wait for commands that hang", async () => {
  const { clock, runsOf, ask, outage } = notifying((env) => env.MANDOS_REQUEST ? 0 : undefined);
  outage(160);
  await clock.advance(5000);
  ask("a");
  await clock.advance(1);
  assert.deepEqual([runsOf("disabled").length, runsOf("a").length], [4, 1]);
});

Deno.test("a request is retried until the command succeeds, and no other event is", async () => {
  const { clock, runsOf, ask, outage } = notifying((_, now) => now < 50_000 ? 22 : 0);
  outage(1);
  ask("a");
  await clock.advance(600_000);
  assert.deepEqual(runsOf("a").map(({ at }) => Math.floor(at / 1000)), [
    0,
    1,
    3,
    7,
    15,
    31,
    47,
    63,
  ]);
  assert.equal(runsOf("disabled").length, 1);
});

Deno.test("a request that has ended is not retried, whenever it ends", async () => {
  // Before its first run, during it, before a retry, and during a retry.
  for (const [after, count] of [[undefined, 1], [5, 1], [500, 1], [1015, 2]]) {
    const { clock, notifier, runsOf, ask } = notifying(() => 22);
    ask("a");
    if (after !== undefined) await clock.advance(after);
    notifier.requestEnded("a");
    await clock.advance(600_000);
    assert.deepEqual([after, runsOf("a").length, notifier.idle], [after, count, true]);
  }
});

Deno.test("requests that have ended do not hold up one that waits", async () => {
  const { clock, notifier, runs, ask } = notifying(() => 0);
  for (let at = 0; at < 100; at++) ask(`old${at}`), notifier.requestEnded(`old${at}`);
  ask("new");
  await clock.advance(60_000);
  assert.deepEqual([runs[0].name, runs.length], ["new", 101]);
});

Deno.test("a request that is answered before its command has run still comes first", async () => {
  const { clock, notifier, runs, ask } = notifying(() => 0);
  ask("a");
  notifier.notify({ event: "approved" });
  notifier.requestEnded("a");
  await clock.advance(1000);
  assert.deepEqual(runs.map(({ name }) => name), ["a", "approved"]);
});

Deno.test("a request gets through a rate limit that other events keep exhausting", async () => {
  let lastTaken = 0;
  const { clock, runsOf, ask, outage } = notifying((_, now) => {
    if (now - lastTaken < 5000) return 22;
    lastTaken = now;
    return 0;
  });
  outage(5000);
  await clock.advance(10_100);
  ask("a");
  await clock.advance(HOLD);
  assert.equal(runsOf("a").at(-1).code, 0);
});

Deno.test("a request whose command always fails delays other events only for a time", async () => {
  const { clock, notifier, runsOf, ask, outage } = notifying((env) => env.MANDOS_REQUEST ? 1 : 0);
  ask("a");
  for (let count = 1; count <= 10; count++) {
    outage(1);
    await clock.advance(HOLD + 1);
    assert.equal(runsOf("disabled").length, count);
  }
  notifier.stop();
  const before = runsOf("a").length;
  await clock.advance(2 * LONGEST_RETRY);
  assert.equal(runsOf("a").length, before);
});

Deno.test("a machine that keeps asking again does not hold up other events for good", async () => {
  const { clock, notifier, runsOf, ask, outage } = notifying((env) => env.MANDOS_REQUEST ? 1 : 0);
  outage(160);
  for (let count = 0; count < 4; count++) {
    ask(`r${count}`);
    await clock.advance(15_000);
    notifier.requestEnded(`r${count}`);
    await clock.advance(100);
  }
  assert.equal(runsOf("disabled").length, 160);
});

Deno.test("a request that was delivered leaves the next one a whole hold", async () => {
  const { clock, runsOf, ask, outage } = notifying((env) => env.MANDOS_REQUEST === "b" ? 1 : 0);
  ask("a");
  await clock.advance(HOLD + 1000);
  ask("b");
  outage(1);
  await clock.advance(HOLD - 1);
  assert.equal(runsOf("disabled").length, 0);
});
