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
    const bytes = writer.message(header, 7, [name, status, ms, entries, list, signed, []]);
    const read = compat.messageToJsFmt(message.unmarshall(Buffer.from(bytes)));
    assert.partialDeepStrictEqual(read, { ...header, serial: 7 });
    assert.deepEqual(
      read.body.with(3, [read.body[3].k.value, read.body[3].l.value]),
      [name, status, BigInt(ms), [flag, BigInt(ms)], list, BigInt(signed), {}],
    );
  });
});
