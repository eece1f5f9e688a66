import assert from "node:assert/strict";
import { Checkers } from "../../lib/checker/checkers.ts";
import { runCommand } from "../../lib/checker/command.ts";
import { Scheduler } from "../../lib/checker/scheduler.ts";
import { configOf, OPERATOR, world } from "../support/world.ts";

const MINUTE = 60_000;
const many = (count, prefix, options) =>
  Array.from({ length: count }, (_, at) => configOf(prefix + at, options));

/** `takes` gives how long a client's checker runs, and may throw. `code` gives its exit status. */
function scheduling(configs, { slots = 8, takes = () => 10, code = () => 0, lag = 0 } = {}) {
  const base = world(...configs);
  const { clock } = base;
  const stats = { starts: [], running: 0, most: 0 };
  const start = (command) => {
    const name = command.slice("check ".length);
    const { promise: exit, resolve } = Promise.withResolvers();
    const cancel = clock.at(
      clock.now() + lag + takes(name),
      () => finish({ code: code(name), stderr: "" }),
    );
    const finish = (result) => {
      cancel();
      stats.running--;
      resolve(result);
    };
    stats.starts.push([name, clock.now()]);
    stats.most = Math.max(stats.most, ++stats.running);
    const begun = new Promise((resolve) => clock.at(clock.now() + lag, resolve));
    return { exit, begun, end: () => finish({ code: 143, signal: 15, stderr: "" }) };
  };
  const scheduler = new Scheduler(clock, new Checkers({ start }), slots);
  base.events.listen((event) => scheduler.follow(event));
  base.registry.all().forEach((client, at) => scheduler.admit(client, (at * 0.618) % 1));
  const disabled = () => base.of("disabled").map(({ client }) => client.name);
  return { ...base, scheduler, stats, disabled };
}

Deno.test("first runs are spread over the interval, and then come at that interval", async () => {
  const { clock, stats, disabled } = scheduling(many(100, "c"));
  await clock.advance(MINUTE);
  assert.ok(stats.starts.length > 40 && stats.starts.length < 60);
  await clock.advance(9 * MINUTE - 1);
  assert.deepEqual([stats.starts.length, disabled()], [500, []]);
});

Deno.test("at a start, the checks of a fleet are evenly apart", async () => {
  const { clock, registry, scheduler, stats } = scheduling(many(100, "c"));
  scheduler.start(registry.all());
  await clock.advance(4 * MINUTE);
  const gaps = stats.starts.slice(1).map(([, at], before) =>
    Math.round(at - stats.starts[before][1])
  );
  assert.deepEqual([gaps.length, new Set(gaps)], [199, new Set([1200])]);
});

Deno.test("while processes are slow to start, checks wait in order of trust", async () => {
  const { clock, registry, scheduler, stats } = scheduling(
    [...many(100, "failing", { interval: 1000 }), configOf("fine", { interval: 1000 })],
    { slots: 512, lag: 2000, code: (name) => name === "fine" ? 0 : 1 },
  );
  await clock.advance(MINUTE);
  assert.ok(scheduler.queued > 50);
  assert.ok(stats.starts.filter(([name]) => name === "fine").length >= 6);
  assert.ok(!registry.byName("fine").failing);
});

Deno.test("a first run comes before the expiry, however long the interval", async () => {
  const { clock, stats } = scheduling(many(20, "c", { interval: 60 * MINUTE }));
  await clock.advance(3 * MINUTE);
  assert.equal(new Set(stats.starts.map(([name]) => name)).size, 20);
});

Deno.test("a client has one checker at a time, which ends when it is disabled", async () => {
  const { clock, client, registry, scheduler, stats, of } = scheduling([configOf("a")], {
    takes: () => Infinity,
  });
  await clock.advance(4 * MINUTE);
  scheduler.checkNow(client);
  assert.deepEqual([stats.starts.length, stats.running], [1, 1]);
  await clock.advance(MINUTE);
  assert.deepEqual([client.enabled, stats.running, of("check_finished")], [false, 0, []]);
  await clock.advance(10 * MINUTE);
  assert.equal(stats.starts.length, 1);
  registry.lockOuts.enable(client, OPERATOR);
  await clock.advance(2 * MINUTE);
  assert.equal(stats.starts.length, 2);
});

Deno.test("hung checkers by the thousand lock out their own clients and nobody else", async () => {
  let switchDead = false;
  const { clock, stats, disabled } = scheduling([
    ...many(1000, "dead"),
    ...many(100, "fine"),
    ...many(10, "slow"),
  ], {
    slots: 16,
    takes: (name) =>
      name.startsWith("slow") ? 3000 : switchDead && name.startsWith("dead") ? Infinity : 10,
  });
  await clock.advance(3 * MINUTE);
  switchDead = true;
  await clock.advance(6 * MINUTE);
  assert.equal(stats.most, 16);
  assert.deepEqual([disabled().length, disabled().filter((name) => !name.startsWith("dead"))], [
    1000,
    [],
  ]);
});

Deno.test("a server that was stalled checks healthy clients before it locks anyone out", async () => {
  const { clock, disabled } = scheduling([...many(50, "fine"), configOf("dead")], {
    code: (name) => name === "dead" ? 1 : 0,
  });
  await clock.advance(3 * MINUTE);
  clock.time += 60 * MINUTE;
  await clock.advance(MINUTE);
  assert.deepEqual(disabled(), ["dead"]);
});

Deno.test("while no checker can be started, the clock stops for all but the failing", async () => {
  const broken = () => clock.now() > 3 * MINUTE && clock.now() < 60 * MINUTE;
  const { clock, of, disabled } = scheduling(
    ["fine", "failing", "gone"].map((name) => configOf(name)),
    {
      takes() {
        if (broken()) throw new Error("Resource temporarily unavailable");
        return 10;
      },
      code: (name) => name === "failing" || (name === "gone" && clock.now() > 3 * MINUTE) ? 1 : 0,
    },
  );
  await clock.advance(60 * MINUTE);
  assert.match(of("check_finished").at(-1).result.stderr, /could not be started: Resource/);
  assert.deepEqual(disabled(), ["failing"]);
  await clock.advance(5 * MINUTE);
  assert.deepEqual(disabled(), ["failing", "gone"]);
});

Deno.test("checkers that fail to start now and then keep no missing machine alive", async () => {
  for (const interval of [2 * MINUTE, 24 * 60 * MINUTE]) {
    let attempts = 0;
    const { clock, disabled } = scheduling([configOf("a", { interval })], {
      takes() {
        if (++attempts % 2 === 0) throw new Error("Resource temporarily unavailable");
        return 10;
      },
      code: () => attempts === 1 ? 0 : 1,
    });
    await clock.advance(12 * MINUTE);
    assert.deepEqual(disabled(), ["a"]);
  }
});

Deno.test("a server that can start no checker, and is late with each try, locks nobody out", async () => {
  const { clock, disabled } = scheduling(many(10, "c", { timeout: 4000, interval: 3000 }), {
    takes() {
      if (clock.now() > 5000) throw new Error("Resource temporarily unavailable");
      return 10;
    },
  });
  await clock.advance(8000);
  for (let stall = 0; stall < 30; stall++) {
    clock.time += 1900;
    await clock.advance(50);
  }
  assert.deepEqual(disabled(), []);
});

Deno.test("a shell that cannot fork is the server's fault, and a checker that is too long is not", async () => {
  const outcome = (exit) => runCommand({ start: () => ({ exit }) }, "check").result;
  for (
    const stderr of ["/bin/sh: 1: Cannot fork", "/bin/sh: fork: Resource temporarily unavailable"]
  ) {
    assert.deepEqual(await outcome(Promise.resolve({ code: 2, stderr })), { notStarted: stderr });
  }
  assert.equal((await outcome(Promise.reject(new Error("Argument list too long")))).status, -1);
});

Deno.test("a checker that waits to be started is not taken for one that hangs", async () => {
  const timing = { interval: 2000, timeout: 8000 };
  const { clock, disabled } = scheduling(
    [...many(40, "dead", timing), ...many(10, "fine", timing)],
    {
      lag: 2500,
      takes: (name) => name.startsWith("dead") ? Infinity : 10,
    },
  );
  await clock.advance(MINUTE);
  assert.deepEqual([disabled().length, disabled().filter((name) => name.startsWith("fine"))], [
    40,
    [],
  ]);
});
