import assert from "node:assert/strict";
import * as fc from "fast-check";
import { decoded, verdictShape } from "../../lib/cluster/formats.ts";
import {
  binding,
  lifted,
  locked,
  MAX_LIFTED,
  MAX_LOCKS,
  merge,
  NO_VERDICT,
  textOf,
} from "../../lib/cluster/verdict.ts";
import { holds } from "../support/property.ts";

const SERVERS = 3;
const server = fc.nat(SERVERS - 1);
const step = fc.oneof(
  fc.record({
    at: server,
    lock: fc.constantFrom("operator", "timeout", "config"),
    since: fc.nat(),
  }),
  fc.record({ at: server, lift: fc.constant(true) }),
  // Any verdict that was ever sent may arrive, late and again.
  fc.record({ at: server, hear: fc.nat() }),
);

/**
 * Plays `steps`. Beside each verdict goes the model: the plain set of the steps that it knows of.
 * A lock is known by its `user`, which is the number of its step.
 */
function play(steps) {
  const servers = Array.from(
    { length: SERVERS },
    () => ({ verdict: NO_VERDICT, knows: new Set() }),
  );
  const sent = [servers[0]];
  for (const [index, { at, lock, since, lift, hear }] of steps.entries()) {
    const { verdict, knows } = servers[at];
    const by = { server: `s${at}`, user: `${index}` };
    const ends = lift || lock === "operator" ? knows : new Set();
    const made = new Set([{ user: by.user, lock, ends }]);
    const other = sent[hear % sent.length];
    servers[at] = other
      ? { verdict: merge(verdict, other.verdict), knows: knows.union(other.knows) }
      : {
        verdict: lift
          ? lifted(verdict, by, verdict.locks)
          : locked(verdict, { ...by, cause: lock, since }),
        knows: knows.union(made),
      };
    sent.push(servers[at]);
  }
  return sent;
}

const standing = (knows) =>
  [...knows].filter((made) => made.lock && ![...knows].some(({ ends }) => ends.has(made)))
    .map(({ user }) => user).sort();
const usersOf = ({ locks }) => locks.map(({ user }) => user).sort();

Deno.test("a lock holds exactly until something that knew of it ends it", () =>
  holds(fc.array(step, { maxLength: 40, size: "max" }), (steps) => {
    for (const { verdict, knows } of play(steps)) {
      assert.deepEqual(usersOf(verdict), standing(knows));
      assert.equal(textOf(decoded(verdictShape, textOf(verdict))), textOf(verdict));
    }
  }));

Deno.test("every order of delivery ends in the same verdict, and loses no lock-out", () =>
  holds(
    fc.tuple(
      fc.array(step, { maxLength: 30, size: "max" }),
      fc.array(fc.nat(), { minLength: 124, maxLength: 124 }),
    ),
    (
      [steps, [...chance]],
    ) => {
      const sent = play(steps);
      const shuffled = () =>
        [...sent, ...sent].map(({ verdict }) => [chance.pop(), verdict])
          .sort(([a], [b]) => a - b).map(([, verdict]) => verdict);
      const ends = [shuffled().reduce(merge), shuffled().reduceRight((a, b) => merge(b, a))];
      assert.equal(textOf(ends[0]), textOf(ends[1]));
      assert.deepEqual(
        usersOf(ends[0]),
        standing(new Set(sent.flatMap(({ knows }) => [...knows]))),
      );
    },
  ));

Deno.test("a verdict stays small, and what falls out of it errs towards locked", () => {
  const lock = { server: "a", cause: "operator", since: 0 };
  const first = locked(NO_VERDICT, lock);
  let verdict = first;
  for (let round = 0; round < 3 * MAX_LIFTED; round++) {
    const before = locked(verdict, lock);
    verdict = lifted(before, { server: "a" }, before.locks);
    assert.equal(binding(merge(verdict, before)), undefined);
  }
  assert.equal(verdict.lifted.length, MAX_LIFTED);
  assert.ok(binding(merge(verdict, first)));

  let crowded = first;
  for (let count = 0; count < 2 * MAX_LOCKS; count++) {
    crowded = locked(crowded, { ...lock, cause: "timeout" });
  }
  assert.equal(crowded.locks.length, MAX_LOCKS);
  assert.equal(binding(crowded).cause, "operator");
});
