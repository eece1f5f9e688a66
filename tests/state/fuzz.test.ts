import assert from "node:assert/strict";
import * as fc from "fast-check";
import { ShapeError } from "../../lib/base/shape.ts";
import { decodeState } from "../../lib/state/decode.ts";
import { encodeSnapshot } from "../../lib/state/encode.ts";
import { importPickle } from "../../lib/state/import.ts";
import { merge } from "../../lib/state/merge.ts";
import { unpickle } from "../../lib/state/pickle.ts";
import { tableOf } from "../../lib/state/saved.ts";
import { damaged, holds, resultOr } from "../support/property.ts";
import { fleetOf } from "../support/station.ts";
import { configOf, START } from "../support/world.ts";

const sampleFile = (name) => Deno.readFileSync(new URL(`samples/${name}`, import.meta.url));
const orNoise = (bytes) =>
  fc.oneof({ weight: 5, arbitrary: damaged(bytes) }, fc.uint8Array({ maxLength: 200 }));
const latin1 = (text) => Uint8Array.from(text, (character) => character.charCodeAt(0));

/** State that opens can be merged, and written so that it opens again. */
function assertUsable(saved) {
  if (saved === undefined) return;
  const clients = saved.clients.map(({ name }) => configOf(name));
  const moment = { now: START, savedAt: saved.savedAt, restart: true };
  const merged = merge(fleetOf(clients), saved, tableOf(saved), moment, {});
  assert.equal(merged.clients.length + merged.dormant.length, clients.length);
  assert.equal(decodeState(() => encodeSnapshot(saved)).clients.length, clients.length);
}

for (const name of ["format-1.json", "format-2.json", "format-2-cluster.json", "format-3.json"]) {
  Deno.test(`${name}: usable or an error`, () =>
    holds(orNoise(sampleFile(name)), async (bytes) => {
      const text = new TextDecoder().decode(bytes);
      assertUsable(await resultOr([ShapeError], () => decodeState(() => [text])));
    }));
}

Deno.test("pickle: usable or an error", async () => {
  const pickle = sampleFile("python-1.8.16.pickle");
  const saved = await importPickle(pickle, START, []);
  assert.deepEqual(
    saved.clients.map(({ name, configured: { keyId }, record }) => [
      name,
      tableOf(saved).locksOn({ name, keyId })[0]?.cause ?? record?.history.lastCheckerStatus,
    ]),
    [["a", 0], ["b", "imported"], ["c", undefined]],
  );
  await holds(
    orNoise(pickle),
    async (bytes) =>
      assertUsable(await resultOr([ShapeError], () => importPickle(bytes, START, []))),
  );
});

Deno.test("a pickle that is built to blow up is refused by a limit", () => {
  assert.throws(() => unpickle(latin1("(".repeat(200_000))), /nests too deep/);
  const big = `c_codecs\nencode\nq\0X\0\0\x01\0${"x".repeat(65_536)}X\x06\0\0\0latin1\x86q\x01`;
  assert.throws(() => unpickle(latin1(big + "h\0h\x01R".repeat(10_000))), /expands too much/);
});

Deno.test("values that dbus-python pickles are read as plain ones", () => {
  const wrapped = (type, value) =>
    unpickle(latin1(`\x80\x02cdbus\n${type}\nq\0${value}\x85q\x01\x81q\x02.`));
  assert.deepEqual(
    [wrapped("Boolean", "K\x01"), wrapped("UInt64", "K\x05"), wrapped("String", "X\x01\0\0\0a")],
    [true, 5, "a"],
  );
  assert.throws(() => wrapped("SystemBus", "K\x01"), /names "dbus.SystemBus"/);
});
