import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parseIsoTime } from "../../lib/base/time.ts";
import { Audit } from "../../lib/report/audit.ts";
import { foldedTrail } from "../../lib/report/folded-trail.ts";
import { holds } from "../support/property.ts";
import { recordingLog, START } from "../support/world.ts";

const LOOSE = { sanitizeOps: false, sanitizeResources: false };

/** Writes `[event, address, pause]` triples across small files, and reads them page by page. */
async function pagesOf(events, limit) {
  const directory = Deno.makeTempDirSync();
  try {
    const audit = new Audit(directory, recordingLog().log, 2000);
    let time = START;
    for (const [event, address, pause = 1] of events) {
      await audit.record({ event, client: "a", address }, time += pause);
    }
    const pages = [await foldedTrail(directory, { client: "a" }, limit)];
    for (let older; (older = pages.at(-1).older);) {
      pages.push(await foldedTrail(directory, { client: "a", before: parseIsoTime(older) }, limit));
    }
    return pages.map(({ entries }) => entries);
  } finally {
    Deno.removeSync(directory, { recursive: true });
  }
}

Deno.test("retries fold by kind and address, and never across another event", LOOSE, async () => {
  const retries = (count) => Array(count).fill([["need_approval", "x"], ["rejected", "x"]]).flat();
  const [page] = await pagesOf(
    [...retries(9), ["unlocked", "x"], ["unlocked", "x"], ["rejected", "y"], ...retries(2)],
    10,
  );
  assert.deepEqual(page.map(({ count, event, address }) => `${count} ${event} ${address}`), [
    "2 rejected x",
    "2 need_approval x",
    "1 rejected y",
    "1 unlocked x",
    "1 unlocked x",
    "9 rejected x",
    "9 need_approval x",
  ]);
});

Deno.test("the pages together count every entry once", LOOSE, async () => {
  const entry = fc.tuple(
    fc.constantFrom("rejected", "need_approval", "unlocked"),
    fc.constantFrom("x", "y"),
    fc.nat(1),
  );
  const trail = fc.array(entry, { maxLength: 50, size: "max" });
  await holds(fc.tuple(trail, fc.integer({ min: 1, max: 5 })), async ([events, limit]) => {
    const counted = (await pagesOf(events, limit)).flat()
      .flatMap(({ count, event, address }) => Array(count).fill(`${event} ${address}`));
    assert.deepEqual(counted.sort(), events.map(([what, from]) => `${what} ${from}`).sort());
  }, 0.05);
});
