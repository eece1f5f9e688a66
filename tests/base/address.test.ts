import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parsePrefix, within } from "../../lib/base/address.ts";
import { holds } from "../support/property.ts";

const groups = fc.array(fc.oneof(fc.constant(0), fc.nat(0xff), fc.nat(0xffff)), {
  minLength: 8,
  maxLength: 8,
}).filter((all) => all[5] !== 0xffff);
const valueOf = (all, bits) => all.reduce((value, part) => value << bits | BigInt(part), 0n);
const inFull = (all) => all.map((group) => group.toString(16)).join(":");

Deno.test("every spelling of an IPv6 address has its value", () =>
  holds(groups, (all) => {
    const dotted = [all[6] >> 8, all[6] & 0xff, all[7] >> 8, all[7] & 0xff].join(".");
    const spellings = [
      inFull(all),
      inFull(all).toUpperCase(),
      new URL(`http://[${inFull(all)}]`).hostname.slice(1, -1),
      `${inFull(all.slice(0, 6))}:${dotted}`,
    ];
    for (const text of spellings) {
      assert.deepEqual(parsePrefix(text), { width: 128, value: valueOf(all, 16n), length: 128 });
    }
  }));

Deno.test("an IPv4 address has its value, mapped or not", () =>
  holds(fc.uint8Array({ minLength: 4, maxLength: 4 }), (bytes) => {
    for (const text of [bytes.join("."), `::ffff:${bytes.join(".")}`]) {
      assert.deepEqual(parsePrefix(text), { width: 32, value: valueOf(bytes, 8n), length: 32 });
    }
  }));

Deno.test("a changed bit leaves a prefix only if it lies within its length", () =>
  holds(fc.tuple(groups, fc.nat(127), fc.nat(128)), ([all, bit, length]) => {
    const other = all.with(bit >> 4, all[bit >> 4] ^ 0x8000 >> (bit & 15));
    fc.pre(other[5] !== 0xffff);
    assert.equal(within(inFull(other), [`${inFull(all)}/${length}`]), bit >= length);
  }));
