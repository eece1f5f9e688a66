import assert from "node:assert/strict";
import { MAX_CLIENTS, MAX_OPTIONS, MAX_VALUE } from "../../lib/config/limits.ts";
import { encodeClients } from "../../lib/config/reload-payload.ts";
import { CLIENT, fleet, inDirectory, section } from "./support.ts";

const lines = (count, line) => Array.from({ length: count }, (_, at) => `${line(at)}\n`).join("");

Deno.test("too many options or sections, and too long a value, are refused by name", () => {
  assert.throws(() => fleet(CLIENT + lines(MAX_OPTIONS, (at) => `o${at} = 1`)), /100000 options/);
  assert.throws(() => fleet(lines(MAX_CLIENTS + 1, (at) => `[${at}]`)), /250000 sections/);
  assert.throws(
    () => fleet(`${CLIENT}x =\n${" 1234567\n".repeat(MAX_VALUE / 8 + 1)}`),
    /longer than/,
  );
});

Deno.test("unknown options get a warning a name, and only so many", () => {
  const same = fleet(lines(3, (at) => `${section(`c${at}`, at)}timout = 1m`));
  assert.equal(same.warnings.length, 1);
  assert.match(same.warnings[0], /here and in 2 more sections\. Did you mean "timeout"/);
  const { warnings } = fleet(CLIENT + lines(5000, (at) => `o${at} = 1`));
  assert.deepEqual([warnings.length, warnings.at(-1).match(/\d+/)[0]], [1001, "4000"]);
});

Deno.test("a long UTF-32 file reads as a short one does", () => {
  const text = lines(5000, () => "# 🔑") + CLIENT;
  const bytes = new Uint8Array(Uint32Array.from(text, (each) => each.codePointAt(0)).buffer);
  assert.deepEqual(fleet(bytes).clients, fleet(CLIENT).clients);
});

Deno.test("150 clients can share the largest secfile, though not over the bus", () =>
  void inDirectory({ big: new Uint8Array(8 * 2 ** 20) }, (top) => {
    const { clients } = fleet(lines(150, (at) => section(`c${at}`, 1, `secfile = ${top}/big`)));
    assert.deepEqual([clients.length, new Set(clients.map(({ secret }) => secret)).size], [150, 1]);
    assert.throws(() => encodeClients(clients), /too large for the system bus/);
  }));
