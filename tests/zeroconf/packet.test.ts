import assert from "node:assert/strict";
import * as fc from "fast-check";
import { ALLOWANCE, OVERHEAD, takeIn, TURN } from "../../lib/zeroconf/intake.ts";
import { decodePacket, encodePacket, nameOf, TYPE } from "../../lib/zeroconf/packet.ts";
import { losesTo, Records } from "../../lib/zeroconf/records.ts";
import { COSTLY_PACKETS } from "../support/dns.ts";
import { damaged, holds } from "../support/property.ts";
import { FakeClock } from "../support/world.ts";

const records = new Records({ instance: "clé.a", host: "h", port: 258 }, ["fe80::1"]);
const sample = encodePacket({
  id: 7,
  questions: [{ name: records.hostName, type: TYPE.ANY, unicast: true }],
  answers: records.all,
});

Deno.test("a packet is read as it was written, and not at all if it is cut short", () => {
  assert.partialDeepStrictEqual(decodePacket(sample), {
    id: 7,
    questions: [{ name: "\x01h\x05local\0", type: 255, unicast: true }],
    answers: records.all,
  });
  assert.equal(records.pointer.data, "\x06cl\xc3\xa9.a\x07_mandos\x04_tcp\x05local\0");
  for (let at = 0; at < sample.length; at++) {
    assert.equal(decodePacket(sample.subarray(0, at)), undefined, `cut at ${at}`);
  }
});

Deno.test("compressed names are spelt out, in data too", () => {
  const { questions, answers } = decodePacket(
    COSTLY_PACKETS["739 questions and 316 known answers"],
  );
  const service = nameOf("_mandos", "_tcp", "local");
  assert.deepEqual([questions.length, answers.length], [739, 316]);
  assert.deepEqual([questions[738].name, answers[315].data], [service, service]);
});

Deno.test("a name that is too long to be ours is not followed to its end", () => {
  const names = (list) => [...new Set(list.map(({ name }) => name))];
  assert.deepEqual(names(decodePacket(COSTLY_PACKETS["1,450 names of 127 labels"]).questions), [
    "",
  ]);
  const { answers } = decodePacket(COSTLY_PACKETS["400 names behind 2,000 pointers"]);
  assert.deepEqual([answers.length, names(answers)], [401, ["\0", ""]]);
  const loop = Uint8Array.fromHex("000000000001000000000000c00c000c0001");
  assert.deepEqual(names(decodePacket(loop).questions), [""]);
});

Deno.test("a damaged packet never gives more items than it has room for", () =>
  holds(fc.oneof(damaged(sample), fc.uint8Array({ maxLength: 60 })), (bytes) => {
    const items = Object.values(decodePacket(bytes) ?? {}).filter(Array.isArray).flat();
    assert.ok(items.length <= bytes.length / 5);
  }));

Deno.test("of two sets of records, the later or the longer wins", () => {
  const set = (...data) => data.map((each) => ({ type: TYPE.A, data: each }));
  const pairs = [[set("a"), set("\xc8")], [set("a"), set("a", "b")], [set("z", "a"), set("b")]];
  for (const [loser, winner] of pairs) {
    assert.deepEqual([losesTo(loser, winner), losesTo(winner, loser)], [true, false]);
    assert.equal(losesTo(loser, loser), false);
  }
});

Deno.test("an endless flood is read by the allowance, and ordinary traffic is no flood", async () => {
  for (const [size, gap, floods] of [[9000, 0, 10], [0, 0, 10], [200, 5, 0]]) {
    const clock = new FakeClock();
    const count = { taken: 0, floods: 0 };
    takeIn(clock, async () => {
      if (gap) await new Promise((resolve) => clock.at(clock.now() + gap, resolve));
      count.taken++;
      return size;
    }, () => count.floods++);
    await clock.advance(0);
    for (let turn = 1; turn < 10; turn++) await clock.advance(TURN);
    const taken = gap ? 9 * TURN / gap : 10 * Math.ceil(ALLOWANCE / (size + OVERHEAD));
    assert.deepEqual(count, { taken, floods });
  }
});
