import assert from "node:assert/strict";
import { Audit } from "../../lib/report/audit.ts";
import { entryText } from "../../lib/report/entry.ts";
import { newestEntries, readTrail } from "../../lib/report/trail.ts";
import { recordingLog, START } from "../support/world.ts";

const ODD = 'b"\u2028';
const range = (from, to, step = 1) =>
  Array.from({ length: (to - from) / step }, (_, at) => from + at * step);
const uids = (entries) => entries.flat().map(({ uid }) => uid);

function test(name, run) {
  Deno.test(name, { sanitizeOps: false, sanitizeResources: false }, async () => {
    const directory = Deno.makeTempDirSync();
    const audit = new Audit(directory, recordingLog().log, 1000);
    const write = async (from, to) => {
      for (const uid of range(from, to)) {
        await audit.record({ event: "enabled", client: uid % 2 ? ODD : "a", uid }, START + uid);
      }
    };
    await run(directory, write).finally(() => Deno.removeSync(directory, { recursive: true }));
  });
}

test(
  "the trail is read across its rotated files, by client and by time",
  async (directory, write) => {
    const read = async (filter) => uids(await Array.fromAsync(readTrail(directory, filter)));
    assert.deepEqual(await read(), []);
    await write(0, 40);
    assert.ok([...Deno.readDirSync(directory)].length > 2);
    assert.deepEqual(await read(), range(0, 40));
    assert.deepEqual(await read({ client: ODD, since: START + 11 }), range(11, 41, 2));
    assert.deepEqual(uids(await newestEntries(directory, { client: "a" }, 12)), range(16, 40, 2));
  },
);

test(
  "a follower gets each entry once, however many rotations come between its looks",
  async (directory, write) => {
    const stop = new AbortController();
    const trail = readTrail(directory, { follow: stop.signal });
    const heard = [];
    for (const [from, to] of [[0, 3], [3, 5], [5, 40], [40, 55]]) {
      const next = trail.next();
      await write(from, to);
      heard.push(...(await next).value);
      while (heard.length < to) heard.push(...(await trail.next()).value);
    }
    stop.abort();
    assert.deepEqual([uids(heard), (await trail.next()).done], [range(0, 55), true]);
  },
);

test("a torn line or a foreign one costs no other", async (directory, write) => {
  Deno.writeTextFileSync(`${directory}/audit.jsonl`, 'null\nnonsense\n\0\0{"time":"2030-01-0');
  await write(0, 2);
  assert.deepEqual(uids(await Array.fromAsync(readTrail(directory))), [0, 1]);
});

Deno.test("entries from before they had a detail are still put into words", () => {
  const entry = { client: "a", address: "::1" };
  assert.deepEqual([
    entryText({ ...entry, event: "rejected", reason: "denied" }),
    entryText({ ...entry, event: "need_approval" }),
  ], ["Refused a at ::1: an operator denied it", "Client a at ::1 needs approval"]);
});
