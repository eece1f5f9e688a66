import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import message from "dbus-next/lib/message.js";
import compat from "dbus-next/lib/marshall-compat.js";
import * as fc from "fast-check";
import { Writer } from "../../lib/dbus/encode.ts";
import { holds } from "../support/property.ts";

Deno.test("what we write, dbus-next reads back", () => {
  const writer = new Writer();
  const text = fc.string({ unit: "grapheme", size: "medium" });
  const values = fc.tuple(
    text,
    fc.integer({ min: -2, max: 255 }),
    fc.maxSafeNat(),
    fc.boolean(),
    fc.array(text),
    fc.integer(),
  );
  return holds(values, ([name, status, ms, flag, list, signed]) => {
    const header = {
      type: 4,
      path: "/a",
      interface: "a.b",
      member: "C",
      signature: "snta{sv}asxa{sv}",
    };
    const entries = [["k", { signature: "b", value: flag }], ["l", { signature: "t", value: ms }]];
    writer.message(header, 7, [name, status, ms, entries, list, signed, []]);
    const read = compat.messageToJsFmt(message.unmarshall(Buffer.from(writer.take())));
    assert.partialDeepStrictEqual(read, { ...header, serial: 7 });
    assert.deepEqual(
      read.body.with(3, [read.body[3].k.value, read.body[3].l.value]),
      [name, status, BigInt(ms), [flag, BigInt(ms)], list, BigInt(signed), {}],
    );
  });
});

const SIGNAL = { type: 4, path: "/a", interface: "a.b", member: "C", signature: "ts" };

function alone(serial, body) {
  const writer = new Writer();
  writer.message(SIGNAL, serial, body);
  return writer.take();
}

Deno.test("messages that share a write are each as they would be alone", () => {
  const writer = new Writer();
  return holds(fc.array(fc.oneof(fc.nat(20), fc.nat(50_000)), { minLength: 1 }), (lengths) => {
    const bodies = lengths.map((length) => [length, "x".repeat(length)]);
    bodies.forEach((body, at) => writer.message(SIGNAL, at + 1, body));
    const taken = writer.take();
    writer.message(SIGNAL, 99, [0, "what was taken is not written over"]);
    writer.take();
    assert.ok(Buffer.concat(bodies.map((body, at) => alone(at + 1, body))).equals(taken));
  }, 0.2);
});

Deno.test("a message that cannot be written leaves nothing between its neighbours", () => {
  const writer = new Writer();
  writer.message(SIGNAL, 1, [1, "one"]);
  assert.throws(() => writer.message({ ...SIGNAL, signature: "sh" }, 2, ["two", 2]), /type h/);
  writer.message(SIGNAL, 3, [3, "three"]);
  assert.deepEqual(writer.take(), Buffer.concat([alone(1, [1, "one"]), alone(3, [3, "three"])]));
});
