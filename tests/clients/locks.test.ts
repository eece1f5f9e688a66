import assert from "node:assert/strict";
import * as fc from "fast-check";
import { mergeRecords, NO_RECORDS } from "../../lib/clients/locks.ts";
import { holds } from "../support/property.ts";

const id = fc.tuple(fc.nat(3), fc.constantFrom("a", "b", "c"))
  .map(([counter, series]) => `${counter}`.padStart(8, "0") + series.repeat(16));
const lock = fc.record({ id, keyOnly: fc.boolean() })
  .map((lock) => ({ ...lock, name: "m", cause: "operator", since: 0 }));
const some = (items) => fc.array(items, { maxLength: 3 });
const copies = fc.array(fc.record({ locks: some(lock), lifted: some(id), proved: some(id) }));

const merged = (all) => all.reduce(mergeRecords, NO_RECORDS);
const contents = ({ locks, lifted, proved }) => [locks, lifted.toSorted(), proved.toSorted()];

Deno.test("copies of the records merge alike in any order, and a second time adds nothing", () =>
  holds(copies, (all) => {
    const records = merged(all);
    assert.deepEqual(contents(merged(all.toReversed())), contents(records));
    for (const copy of all) assert.equal(mergeRecords(records, copy), records);
  }));

Deno.test("a series has a lock if, and only if, its newest is above every tombstone", () =>
  holds(copies, (all) => {
    for (const series of ["a", "b", "c"]) {
      const newest = (ids) => ids.filter((id) => id.endsWith(series)).sort().at(-1) ?? "";
      const made = newest(all.flatMap(({ locks }) => locks.map(({ id }) => id)));
      const lifted = newest(all.flatMap(({ lifted }) => lifted));
      assert.equal(newest(merged(all).locks.map(({ id }) => id)), made > lifted ? made : "");
    }
  }));
