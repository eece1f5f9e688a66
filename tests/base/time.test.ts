import assert from "node:assert/strict";
import * as fc from "fast-check";
import { isoTime, parseIsoTime } from "../../lib/base/time.ts";
import { holds } from "../support/property.ts";

Deno.test("a time is written as Date writes it, to the microsecond, and is read back", () =>
  holds(fc.integer({ min: -1e12, max: 4e12 }), (instant) => {
    assert.equal(isoTime(instant + 0.25), new Date(instant).toISOString().replace("Z", "250"));
    assert.equal(parseIsoTime(isoTime(instant)), instant);
  }, 4));
