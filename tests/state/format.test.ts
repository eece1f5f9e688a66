import assert from "node:assert/strict";
import { decodeState } from "../../lib/state/decode.ts";
import { encodeSnapshot } from "../../lib/state/encode.ts";
import { Station } from "../support/station.ts";
import { bytesOf } from "../support/tls-peer.ts";
import { configOf, OPERATOR, START } from "../support/world.ts";

const decode = (text) => decodeState(() => [text]);
const sample = (name) => Deno.readTextFileSync(new URL(`samples/${name}`, import.meta.url));

async function opened(text, configs) {
  const station = new Station();
  station.disk.files.set("clients.json", text);
  station.wall = START + 300_000;
  return await station.start(configs);
}

/** A snapshot of "a" and "b", and two journal lines that lock them out. */
async function written() {
  const station = await new Station().start([configOf("a"), configOf("b")]);
  await station.disable("a");
  await station.disable("b");
  return station.disk.writes.map(({ text }) => text);
}
const [snapshot, first, second] = await written();
const lockedIn = (text) => decode(text).clients.filter(({ life }) => life.lockOut).length;

Deno.test("a last line that a crash tore anywhere is left out, and all before it holds", () => {
  for (let length = 0; length < second.length - 1; length++) {
    assert.equal(lockedIn(snapshot + first + second.slice(0, length)), 1);
    assert.equal(
      lockedIn(snapshot + first + "\0".repeat(length + 1) + second.slice(length + 1)),
      1,
    );
  }
  assert.equal(lockedIn(snapshot + first + second), 2);
});

Deno.test("a snapshot that is cut short anywhere is refused", () => {
  for (let length = 0; length < snapshot.length - 1; length++) {
    assert.throws(() => decode(snapshot.slice(0, length)), /empty|not valid JSON/);
  }
});

Deno.test("it reads the same in pieces of any size, and as an editor lays it out", () => {
  const text = snapshot + first + second;
  for (const size of [1, 7]) {
    assert.deepEqual(
      decodeState(() => text.match(new RegExp(`[^]{1,${size}}`, "g"))),
      decode(text),
    );
  }
  for (const indent of [0, 2]) {
    assert.deepEqual(decode(JSON.stringify(JSON.parse(snapshot), null, indent)), decode(snapshot));
  }
});

Deno.test("damaged state is refused, with the cause", () => {
  const cases = [
    ["", /empty/],
    ["null", /not an object/],
    ["{}", /version/],
    ["[".repeat(1e6), /not valid JSON/],
    [snapshot.replace('"version":2', '"version":3'), /format 3, from a newer/],
    [
      snapshot.replace('"enabled":true', '"enabled":1'),
      /clients\[0\]\.configured\.enabled is not true or false/,
    ],
    [snapshot.replace('"expires"', '"expirez"'), /life is not of a known form/],
    [snapshot.replace(/"expires":"[^"]*",/, ""), /either expiring or locked out/],
    [snapshot.replace('"name":"b"', '"name":"a"'), /twice/],
    [snapshot + first.slice(0, 30) + second, /line 1 of its journal is not valid JSON/],
    [snapshot + first.replace("name", "\0\0\0\0") + second, /line 1 of its journal/],
    [snapshot + first + second.replace("{", "["), /line 2 of its journal is not valid JSON/],
    [snapshot + first.replace("operator", "oberator"), /line 1 of its journal.*cause/],
    [snapshot + first.replace('"a"', '"c"'), /not about a client of the snapshot/],
  ];
  for (const [text, pattern] of cases) assert.throws(() => decode(text), pattern);
});

Deno.test("no secret is readable in the state", async () => {
  const station = await new Station().start([configOf("a")]);
  const client = station.client("a");
  client.setSecret(bytesOf("set at run time"), OPERATOR);
  await station.store.finish();
  const all = station.disk.writes.map(({ text }) => text).join("");
  assert.match(all, /sealedSecret/);
  for (const secret of [client.secret, client.config.secret]) {
    for (
      const form of [
        new TextDecoder().decode(secret),
        secret.toBase64().slice(0, 12),
        secret.toHex(),
      ]
    ) {
      assert.ok(!all.includes(form));
    }
  }
});

for (const name of ["format-1.json", "format-2.json"]) {
  Deno.test(`the sample ${name} opens whole`, async () => {
    const station = await opened(
      sample(name),
      ["busy", "gone", "out", "off"].map((name) => configOf(name)),
    );
    const [busy, out, off] = station.registry.all();
    assert.deepEqual(
      [busy.secret.toString(), busy.settings.host, busy.history.lastUnlock.address, busy.enabled],
      ["set at run time", "moved", "fe80::1", true],
    );
    assert.deepEqual([out.lockOut.cause, out.history.lastCheck.stderr, off.lockOut.uid], [
      "timeout",
      "unreachable",
      1000,
    ]);
    assert.deepEqual([station.registry.size, station.disk.lifeOf("gone")], [3, "removed"]);
  });
}

Deno.test("format 1 loses no field on its way to format 2", () => {
  const saved = decode(sample("format-1.json"));
  const again = JSON.parse([...encodeSnapshot(saved)].join(""));
  assert.deepEqual(again.clients, JSON.parse(sample("format-1.json")).clients);
});

Deno.test("what only format 2 holds is in its sample, and is read", () => {
  const { port, hasMainFile, clients, keys, ledger } = decode(sample("format-2.json"));
  const { life, configured } = clients[0];
  assert.deepEqual(
    [port, hasMainFile, configured.allowFrom, life.history.proven, life.history.lastCheck.finding],
    [40_000, true, ["fe80::/10"], true, "proved"],
  );
  assert.partialDeepStrictEqual(clients.find(({ name }) => name === "absent"), {
    absentSince: START + 300_000,
    life: { lockOut: { cause: "operator", user: "ops", server: "two" } },
  });
  assert.deepEqual([keys.map(({ keyId }) => keyId), [...ledger]], [["absent"], [["name", {
    n: 2,
  }]]]);
});

Deno.test("in format 1, a check that failed before an enabling is excused, unless the clock lies", async () => {
  const failing = async (lastEnabled) => {
    const file = JSON.parse(sample("format-1.json"));
    const { history } = file.clients[0].life;
    Object.assign(history, { lastCheckerStatus: 1, lastEnabled });
    return (await opened(JSON.stringify(file), [configOf("busy")])).client("busy").failing;
  };
  assert.deepEqual(
    await Promise.all(
      ["2029-12-31T00:00:00Z", "2030-01-01T00:01:00Z", "2035-01-01T00:00:00Z"].map(failing),
    ),
    [true, false, true],
  );
});

Deno.test("an upgrade leaves a key served whose second section an operator had disabled", async () => {
  const text = sample("format-1.json").replace('"keyId":"off"', '"keyId":"busy"');
  const station = await opened(text, [configOf("busy"), configOf("off", { keyId: "busy" })]);
  assert.deepEqual([station.serves("busy"), station.client("off").enabled], [true, false]);
});
