import assert from "node:assert/strict";
import * as fc from "fast-check";
import { decodePacket, encodePacket, sortKey } from "../../lib/zeroconf/packet.ts";
import {
  BYTES_PER_WINDOW,
  PACKET_OVERHEAD,
  receiveLimited,
  WINDOW,
} from "../../lib/zeroconf/rate-limit.ts";
import { losesTo, sameRecord, ServiceRecords } from "../../lib/zeroconf/records.ts";
import { COSTLY_PACKETS, nameOf } from "../support/dns.ts";
import { damaged, holds } from "../support/property.ts";
import { FakeClock } from "../support/world.ts";

const records = new ServiceRecords({ instance: "clé.a", host: "h", port: 258 }, ["fe80::1"]);
const questions = [{ name: records.hostName, type: "ANY" }];
const sample = encodePacket({ id: 7, questions, answers: records.all });
const essence = (
  { name, type, ttl, flush = false, ...rest },
) => [name, ttl, flush, sortKey({ type, ...rest })];

Deno.test("a packet is read as it was written, and not at all if it is cut short", () => {
  const read = decodePacket(sample);
  assert.partialDeepStrictEqual(read, { id: 7, questions });
  assert.deepEqual(read.answers.map(essence), records.all.map(essence));
  for (let at = 0; at < sample.length; at++) {
    assert.equal(decodePacket(sample.subarray(0, at)), undefined, `cut at ${at}`);
  }
});

Deno.test("compressed names are spelt out, in data too", () => {
  const { questions, answers } = decodePacket(
    COSTLY_PACKETS["739 questions and 316 known answers"],
  );
  const service = "_mandos._tcp.local";
  assert.deepEqual([questions.length, answers.length], [739, 316]);
  assert.deepEqual([questions[738].name, answers[315].data], [service, service]);
});

Deno.test("an instance name is one label, wherever its dots are", () => {
  for (
    const instance of [
      "key.example",
      ".a",
      "a.",
      ".",
      "a..b",
      "a\n.b",
      "$&.x",
      "a._mandos._tcp.local",
    ]
  ) {
    const { all, instanceName } = new ServiceRecords({ instance, host: "h", port: 1 }, []);
    const bytes = encodePacket({ questions: [{ name: instanceName, type: "ANY" }], answers: all });
    const parts = bytes.toString("latin1").split(nameOf(instance, "_mandos", "_tcp", "local"));
    assert.equal(parts.length - 1, 4, instance); // The question, PTR, SRV and TXT.
    assert.deepEqual(decodePacket(bytes).answers.map(essence), all.map(essence));
  }
});

Deno.test("a packet whose names would take quadratic time, or never end, is dropped", () => {
  assert.equal(decodePacket(COSTLY_PACKETS["1,450 names of 127 labels"]), undefined);
  assert.equal(decodePacket(COSTLY_PACKETS["400 names behind 2,000 pointers"]), undefined);
  for (const name of ["c00c", "0161c00c"]) {
    assert.equal(
      decodePacket(Uint8Array.fromHex(`000000000001000000000000${name}000c0001`)),
      undefined,
    );
  }
});

Deno.test("bytes that only look like pointers do not get an honest packet dropped", () =>
  holds(fc.array(fc.ipV6(), { maxLength: 8 }), (addresses) => {
    const { all } = new ServiceRecords(
      { instance: "é".repeat(31), host: "h", port: 0xc00c },
      addresses,
    );
    assert.equal(decodePacket(encodePacket({ answers: all })).answers.length, all.length);
  }));

Deno.test("the data of a type that is never compared is not decoded", () => {
  assert.deepEqual(decodePacket(COSTLY_PACKETS["an NSEC record of 69,000 types"]).answers, [
    { name: ".", type: "NSEC", class: "IN", ttl: 4500 },
  ]);
});

Deno.test("a record of another class is left out, whatever its type", () => {
  const answers = ["IN", "CH"].flatMap((kind) => [
    { name: kind, type: "TXT", class: kind, flush: true, data: "" },
    { name: kind, type: "CNAME", class: kind, flush: true, data: "h.local" },
  ]);
  const read = decodePacket(encodePacket({ answers })).answers;
  assert.deepEqual(read.map(({ name, type }) => `${name} ${type}`), ["IN TXT", "IN CNAME"]);
});

Deno.test("a damaged packet gives no more items than it has room for, and all can be compared", () =>
  holds(fc.oneof(damaged(sample), fc.uint8Array({ maxLength: 60 })), (bytes) => {
    const packet = decodePacket(bytes) ?? {};
    const items = Object.values(packet).filter(Array.isArray).flat();
    assert.ok(items.length <= bytes.length / 5);
    for (const record of items.slice(packet.questions?.length)) {
      assert.ok(sameRecord(record, record) && !losesTo([record], [record]));
    }
  }));

Deno.test("of two sets of records, the later or the longer wins", () => {
  const set = (...data) => data.map((each) => ({ type: "A", data: `10.0.0.${each}` }));
  const text = (data) => [{ type: "TXT", data }];
  const pairs = [
    [set(97), set(200)],
    [set(97), set(97, 98)],
    [set(122, 97), set(98)],
    [set(255), text("")], // The type counts first.
    [text(["a", "b"]), text(["b"])], // The data's length does not count.
  ];
  for (const [loser, winner] of pairs) {
    assert.deepEqual([losesTo(loser, winner), losesTo(winner, loser)], [true, false]);
    assert.equal(losesTo(loser, loser), false);
  }
});

Deno.test("an endless flood is read at the rate limit, and ordinary traffic is no flood", async () => {
  for (const [size, gap, floods] of [[9000, 0, 10], [0, 0, 10], [200, 5, 0]]) {
    const clock = new FakeClock();
    const count = { taken: 0, floods: 0 };
    receiveLimited(clock, async () => {
      if (gap) await new Promise((resolve) => clock.at(clock.now() + gap, resolve));
      count.taken++;
      return size;
    }, () => count.floods++);
    await clock.advance(0);
    for (let window = 1; window < 10; window++) await clock.advance(WINDOW);
    const taken = gap
      ? 9 * WINDOW / gap
      : 10 * Math.ceil(BYTES_PER_WINDOW / (size + PACKET_OVERHEAD));
    assert.deepEqual(count, { taken, floods });
  }
});
