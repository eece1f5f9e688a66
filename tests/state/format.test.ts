import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { passableProof } from "../../lib/config/ssh-proof.ts";
import { decodeState, textOf } from "../../lib/state/decode.ts";
import { encodeSnapshot } from "../../lib/state/encode.ts";
import { tableOf } from "../../lib/state/saved.ts";
import { responderKey } from "../support/ssh-responder.ts";
import { Station } from "../support/station.ts";
import { bytesOf } from "../support/tls-peer.ts";
import { configOf, START } from "../support/world.ts";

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
const lockedIn = (text) => decode(text).records.length;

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

Deno.test("a cut character and zeros after the last whole line are dropped, and damage before it is not", () => {
  const fromBytes = (...parts) => {
    const bytes = Buffer.concat(parts.map((part) => Buffer.from(part)));
    return decodeState(() => textOf([bytes.subarray(0, 700), bytes.subarray(700)])).records.length;
  };
  const [cut, zeros] = [Buffer.from("é").subarray(0, 1), Buffer.alloc(4096)];
  for (const tail of [[cut], [cut, zeros], [zeros, cut, "\n", zeros], [zeros, "}]}\n"]]) {
    assert.equal(fromBytes(snapshot, first, second.slice(0, 90), ...tail), 1);
    assert.equal(fromBytes(snapshot, first, ...tail), 1);
  }
  const inName = first.indexOf('"name":"') + 8;
  const damaged = [first.slice(0, inName), cut, first.slice(inName)];
  assert.throws(() => fromBytes(snapshot, ...damaged), /line 1 of its journal/);
  assert.throws(
    () => fromBytes(snapshot, first.slice(0, -9), zeros, second),
    /line 1 of its journal/,
  );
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
    [snapshot.replace('"version":3', '"version":4'), /format 4, from a newer/],
    [
      snapshot.replace('"enabled":true', '"enabled":1'),
      /clients\[0\]\.configured\.enabled is not true or false/,
    ],
    [snapshot.replace('"deadline"', '"deadlinz"'), /standing is not of a known form/],
    [snapshot.replace(/,"deadline":"[^"]*"/, ""), /standing.deadline is not text/],
    [snapshot.replace('"name":"b"', '"name":"a"'), /twice/],
    [snapshot + first.slice(0, 30) + second, /line 1 of its journal is not valid JSON/],
    [snapshot + first.replace("name", "\0\0\0\0") + second, /line 1 of its journal/],
    [snapshot + first + second.replace("{", "["), /line 2 of its journal is not valid JSON/],
    [snapshot + first.replace("operator", "oberator"), /line 1 of its journal.*cause/],
    [
      snapshot + first.replace(/\[.*\]/, '[{"client":{"name":"c"}}]'),
      /not about a client of the snapshot/,
    ],
  ];
  for (const [text, pattern] of cases) assert.throws(() => decode(text), pattern);
});

Deno.test("no secret is readable in the state", async () => {
  const station = await new Station().start([configOf("a")]);
  const client = station.client("a");
  station.setSecret("a", bytesOf("set at run time"));
  await station.store.finish();
  const all = station.disk.writes.map(({ text }) => text).join("");
  assert.match(all, /sealedSecret/);
  for (const secret of [station.secretOf("a"), client.config.secret]) {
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

for (const name of ["format-1.json", "format-2.json", "format-3.json"]) {
  Deno.test(`the sample ${name} opens whole`, async () => {
    const station = await opened(
      sample(name),
      ["busy", "gone", "out", "off"].map((name) => configOf(name)),
    );
    const [busy, out, off] = station.registry.all();
    assert.deepEqual(
      [
        `${station.secretOf("busy")}`,
        busy.settings.host,
        busy.history.lastUnlock.address,
        busy.enabled,
      ],
      ["set at run time", "moved", "fe80::1", true],
    );
    assert.deepEqual([out.lockOut.cause, out.history.lastCheck.stderr, off.lockOut.uid], [
      "timeout",
      "unreachable",
      1000,
    ]);
    assert.deepEqual([station.registry.size, station.loader.isRemoved("gone")], [3, true]);
  });
}

Deno.test("what formats 1 and 2 hold is all there after it has been written as format 3", () => {
  for (const name of ["format-1.json", "format-2.json"]) {
    const text = sample(name).replace(/^\{"savedAt".*\n/gm, "");
    const written = [...encodeSnapshot(decode(text))].join("");
    const table = tableOf(decode(written));
    for (const [at, { life, ...section }] of JSON.parse(text).clients.entries()) {
      const now = JSON.parse(written).clients[at];
      assert.partialDeepStrictEqual(now, section);
      assert.equal(now.record === undefined, life === "removed");
      if (life === "removed") continue;
      const { expires, lockOut, history: { warned: _, ...history }, ...overrides } = life;
      assert.partialDeepStrictEqual(now.record, { ...overrides, history });
      assert.equal(now.record.standing.deadline, expires);
      const locks = table.locksOn({ name: section.name, keyId: section.configured.keyId });
      assert.equal(locks.length, lockOut ? 1 : 0);
      if (lockOut) {
        assert.partialDeepStrictEqual(locks[0], { ...lockOut, since: Date.parse(lockOut.since) });
      }
    }
  }
});

Deno.test("what only format 2 holds is in its sample, and is read", async () => {
  const { port, hasMainFile, clients: [{ record, configured }] } = decode(sample("format-2.json"));
  assert.deepEqual([port, hasMainFile, configured.allowFrom, record.history.lastCheck.finding], [
    40_000,
    true,
    ["fe80::/10"],
    "proved",
  ]);
  const hostKey = responderKey();
  const { loader, client } = await opened(sample("format-2.json"), [
    { ...configOf("busy"), hostKeys: [hostKey.line] },
  ]);
  assert.ok(client("busy").hasProved(passableProof("@ssh", [hostKey.line]).keys));
  assert.partialDeepStrictEqual(loader.remembered().find(({ name }) => name === "absent"), {
    lockOut: { cause: "operator", user: "ops", server: "two" },
  });
});

Deno.test("the state of a cluster's server in format 2 opens with nobody's standing changed", async () => {
  const text = sample("format-2-cluster.json");
  const before = JSON.parse(text).clients.filter(({ life }) => life !== "removed");
  const configs = before.map(({ name, configured }) => ({ ...configOf(name), ...configured }));
  const station = new Station();
  station.disk.files.set("clients.json", text);
  station.wall = Date.parse(JSON.parse(text).savedAt);
  const { client, registry: { lockOuts: { table } }, of } = await station.start(configs);
  assert.ok(before.filter(({ life }) => life.lockOut).length >= 5);
  for (const { name, life: { lockOut } } of before) {
    const { cause, server } = client(name).lockOut ?? {};
    assert.deepEqual([name, cause, server], [name, lockOut?.cause, lockOut?.server]);
  }
  assert.deepEqual([of("disabled"), of("enabled")], [[], []]);
  // The other servers know these ids, so a lift that they have made meanwhile still ends them.
  for (const [keyId, { verdict }] of JSON.parse(text).ledger.filter(([, { verdict }]) => verdict)) {
    const ids = (locks) => locks.map(({ id }) => id).sort();
    assert.deepEqual(ids(table.get(keyId).locks), ids(verdict.locks));
    assert.deepEqual(table.get(keyId).lifted, verdict.lifted);
  }
});

Deno.test("format 2 keeps a lock that it had from an upgraded server, and its own on a key that is gone", () => {
  const file = JSON.parse(sample("format-2-cluster.json"));
  const sharedFor = (name) => file.ledger.find(([, { held }]) => held?.name === name);
  // It was enabled in a run without etcd, which an upgraded server's lock does not go by.
  const { life } = file.clients.find(({ name }) => name === "there");
  Object.assign(life, { lockOut: undefined, expires: file.savedAt });
  sharedFor("there")[1].verdict.locks[0].id = `000000010003${"a".repeat(12)}`;
  const born = file.clients.splice(file.clients.findIndex(({ name }) => name === "born"), 1)[0];
  file.keys.push({ keyId: born.configured.keyId, name: "born", lockOut: born.life.lockOut });
  const table = tableOf(decode(JSON.stringify(file)));
  for (const name of ["there", "born"]) {
    assert.equal(table.locksOn({ name: "other", keyId: sharedFor(name)[0] }).length, 1, name);
  }
});

Deno.test("a client of format 2 whose check had failed gains nothing from the time of the upgrade", async () => {
  const file = JSON.parse(sample("format-2.json").replace(/^\{"savedAt".*\n/gm, ""));
  const { life } = file.clients[0];
  Object.assign(life, { expires: "2030-01-01T00:04:00Z" });
  Object.assign(life.history, { lastCheckerStatus: 1, lastCheckedOk: undefined });
  life.history.lastUnlock.at = file.savedAt = "2030-01-01T00:01:00Z";
  const { client } = await opened(JSON.stringify(file), [configOf("busy")]);
  assert.equal(client("busy").lockOut.cause, "downtime");
});

Deno.test("a client of format 2 obeys a lock that a torn write left only in the ledger", async () => {
  const station = await opened(
    sample("format-2.json") + JSON.stringify({
      savedAt: "2030-01-01T00:05:02Z",
      changes: [{
        ledger: ["busy", {
          verdict: {
            locks: [{ id: "1".repeat(24), cause: "operator", since: 5, server: "a" }],
            lifted: [],
          },
          held: { name: "busy", cause: "operator", since: 5 },
        }],
      }],
    }) + "\n",
    [configOf("busy")],
  );
  assert.equal(station.client("busy").lockOut.server, "a");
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
