import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Agenda } from "../../lib/base/agenda.ts";
import { holds } from "../support/property.ts";
import { FakeClock } from "../support/world.ts";

const settings = fc.tuple(fc.nat(120), fc.constantFrom(5, 10, 20, Infinity));

Deno.test("each item is woken once, at the last time that was set for it", () =>
  holds(fc.array(settings, { maxLength: 300, size: "max" }), async (steps) => {
    const clock = new FakeClock();
    const items = Array.from({ length: 121 }, () => ({ woken: [], position: 0 }));
    const agenda = new Agenda(clock, (item) => item.woken.push(clock.now()));
    for (const [at, time] of steps) agenda.set(items[at], time);
    assert.ok(clock.timers.size <= 1);
    await clock.advance(30);
    const last = new Map(steps);
    assert.deepEqual(
      items.map(({ woken }) => woken),
      items.map((_, at) => [last.get(at)].filter(Number.isFinite)),
    );
  }, 0.2));

Deno.test("an item that throws does not keep the others from being woken", async () => {
  const clock = new FakeClock();
  const woken = [];
  const agenda = new Agenda(clock, ({ name }) => woken.push(name ?? assert.fail("broken")));
  agenda.set({ position: 0 }, 1);
  agenda.set({ position: 0, name: "next" }, 2);
  await assert.rejects(clock.advance(5), /broken/);
  await clock.advance(5);
  assert.deepEqual(woken, ["next"]);
});
