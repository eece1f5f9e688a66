import assert from "node:assert/strict";
import * as fc from "fast-check";
import { TimerQueue } from "../../lib/base/timer-queue.ts";
import { holds } from "../support/property.ts";

Deno.test("the first timer is always the earliest of those that are left", () =>
  holds(fc.array(fc.tuple(fc.boolean(), fc.nat(50)), { maxLength: 200, size: "max" }), (steps) => {
    const queue = new TimerQueue();
    const [all, left] = [[], new Set()];
    for (const [adds, number] of [...steps, ...steps.map((_, at) => [false, at])]) {
      if (adds) {
        all.push({ wakesAt: number });
        queue.add(all.at(-1));
        left.add(all.at(-1));
      } else if (all[number]) {
        queue.remove(all[number]);
        left.delete(all[number]);
      }
      assert.equal(
        queue.first?.wakesAt ?? Infinity,
        Math.min(...[...left].map(({ wakesAt }) => wakesAt)),
      );
    }
  }));
