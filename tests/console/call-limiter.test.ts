import assert from "node:assert/strict";
import { CallLimiter } from "../../lib/console/call-limiter.ts";
import { settle } from "../support/world.ts";

Deno.test("calls take turns in order, and one that fails gives its turn back", async () => {
  const calls = new CallLimiter(2, 60_000);
  const started = [];
  const ends = [0, 1, 2, 3].map(() => Promise.withResolvers());
  const all = Promise.allSettled(
    ends.map(({ promise }, at) => calls.run(() => (started.push(at), promise))),
  );
  await settle();
  assert.deepEqual(started, [0, 1]);
  ends[1].reject(new Error("lost"));
  await settle();
  assert.deepEqual(started, [0, 1, 2]);
  for (const { resolve } of ends) resolve();
  await all;
  assert.deepEqual(started, [0, 1, 2, 3]);
});

Deno.test("the time limit ends calls that hang and calls that wait, and frees every turn", async () => {
  const calls = new CallLimiter(1, 5);
  const over = (signal) =>
    signal.aborted || new Promise((resolve) => signal.onabort = () => resolve(true));
  assert.deepEqual(await Promise.all([1, 2, 3].map(() => calls.run(over))), [true, true, true]);
  assert.equal(await calls.run((signal) => signal.aborted), false);
});
