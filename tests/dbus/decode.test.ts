import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import message from "dbus-next/lib/message.js";
import * as fc from "fast-check";
import { decodeMessage, sizeOfMessage } from "../../lib/dbus/decode.ts";
import { signalForm, Writer } from "../../lib/dbus/encode.ts";
import { BusError } from "../../lib/dbus/names.ts";
import { holds } from "../support/property.ts";

const HEADER = { type: 1, serial: 7, path: "/a", interface: "a.b", member: "C", sender: ":1.5" };
const written = (signature, body) => message.marshall({ ...HEADER, signature, body })[0];
const text = fc.string({ unit: "grapheme" });

Deno.test("what dbus-next writes, we read", () => {
  const values = fc.tuple(
    text,
    fc.integer(),
    fc.nat(),
    fc.double({ min: -1e9, max: 1e9, noNaN: true }),
    fc.uint8Array(),
  );
  return holds(values, ([name, signed, ms, real, octets]) => {
    const entries = [["__proto__", ["b", true]], ["l", ["v", ["n", -2]]]];
    const bytes = written("siatdaya{sv}(yg)", [
      name,
      signed,
      [ms],
      real,
      Buffer.from(octets),
      entries,
      [3, "as"],
    ]);
    const read = decodeMessage(bytes);
    assert.equal(sizeOfMessage(bytes.subarray(0, 16)), bytes.length);
    assert.partialDeepStrictEqual({ ...read }, HEADER);
    assert.deepEqual(read.body.with(3, read.body[3] + 0).with(5, Object.entries(read.body[5])), [
      name,
      signed,
      [BigInt(ms)],
      real + 0,
      Buffer.from(octets),
      [
        ["__proto__", { signature: "b", value: true }],
        ["l", { signature: "v", value: { signature: "n", value: -2 } }],
      ],
      [3, "as"],
    ]);
  });
});

Deno.test("a big-endian message is read too", () => {
  const bytes = Buffer.from(
    "42010001 00000004 00000009 00000007 08016700 01690000 fffffffe".replaceAll(" ", ""),
    "hex",
  );
  const { serial, body } = decodeMessage(bytes);
  assert.deepEqual([sizeOfMessage(bytes), serial, body], [28, 9, [-2]]);
});

Deno.test("a body costs nothing until it is looked at, and a call's is bounded then", () => {
  const read = decodeMessage(written("ai", [Array(5000).fill(1)]));
  assert.equal(read.member, "C");
  assert.throws(() => read.body, /too many values/);
});

Deno.test("a damaged body is an error of that message", () => {
  const whole = written("a{sv}as", [[["k", ["ay", Buffer.from("xyz")]]], ["a", "b"]]);
  const bodyAt = whole.length - whole.readUInt32LE(4);
  return holds(
    fc.array(fc.tuple(fc.integer({ min: bodyAt, max: whole.length - 1 }), fc.nat(255))),
    (edits) => {
      const bytes = Buffer.from(whole);
      for (const [at, value] of edits) bytes[at] = value;
      try {
        assert.equal(decodeMessage(bytes).body.length, 2);
      } catch (error) {
        assert.ok(error instanceof BusError, error);
      }
    },
  );
});

Deno.test("a signal from a ready-made form reads as any other", () => {
  const writer = new Writer();
  const form = signalForm("a.b", "C", "sas");
  return holds(fc.array(fc.tuple(fc.stringMatching(/^\/[a-z]{0,20}$/), text)), (signals) => {
    for (const [path, word] of signals) writer.signal(form, path, 7, [word, [word]]);
    let bytes = Buffer.from(writer.take());
    for (const [path, word] of signals) {
      const size = sizeOfMessage(bytes);
      const expected = { type: 4, serial: 7, path, interface: "a.b", member: "C" };
      const read = message.unmarshall(bytes.subarray(0, size));
      assert.partialDeepStrictEqual(read, expected);
      assert.deepEqual(read.body, [word, [word]]);
      bytes = bytes.subarray(size);
    }
    assert.equal(bytes.length, 0);
  });
});
