import assert from "node:assert/strict";
import {
  configuredOf,
  decodeState,
  encodeClient,
  encodeState,
  savedOf,
} from "../../lib/state/format.ts";
import { merge } from "../../lib/state/merge.ts";
import { bytesOf } from "../support/tls-peer.ts";
import { configOf, OPERATOR, START, world } from "../support/world.ts";

const MINUTE = 60_000;
const fileOf = (...clients) => [...encodeState(START, clients.map(encodeClient))].join("");
const restart = (file, configs, down = 0, complete = true) =>
  merge({ clients: configs, hasMainFile: complete, skipped: [] }, decodeState(bytesOf(file)), {
    now: START + down,
    restart: true,
  });

/** The record of client "a" after `live`, a restart `down` later, and the `edits` to its section. */
function after(live, { edits = {}, down = 0, options = {} } = {}) {
  const { client } = world(configOf("a", options));
  live(client);
  return restart(fileOf(savedOf(client)), [configOf("a", { ...options, ...edits })], down)
    .members[0].record;
}

function fail(client) {
  client.checkEnded({ command: "c", status: 1, stderr: "no" });
}

Deno.test("a run-time change outlives a restart, unless that setting was edited", () => {
  const change = (client) => client.change({ host: "set", interval: 5 }, OPERATOR);
  assert.partialDeepStrictEqual(after(change, { edits: { interval: 7, timeout: 9 * MINUTE } }), {
    settings: { host: "set", interval: 7, timeout: 9 * MINUTE },
    standing: { expires: START + 9 * MINUTE },
  });
});

Deno.test("a lock-out keeps its cause, until enabled is edited to true", () => {
  const disable = (client) => client.disable("operator", { uid: 7 });
  assert.deepEqual(after(disable, { edits: { host: "x", keyId: "new" } }).standing, {
    enabled: false,
    cause: "operator",
    since: START,
    uid: 7,
  });
  assert.equal(after(() => {}, { edits: { enabled: false } }).standing.cause, "config");
  assert.ok(
    after((client) => client.enable(OPERATOR), { options: { enabled: false } }).standing.enabled,
  );
  assert.equal(
    after(() => {}, { options: { enabled: false }, edits: { enabled: true }, down: 60 * MINUTE })
      .standing.expires,
    START + 65 * MINUTE,
  );
});

Deno.test("an expiry that passed while the server was down spares only a healthy client", () => {
  const standing = (live, down = 60 * MINUTE) => after(live, { down }).standing;
  assert.equal(standing((client) => client.confirm()).expires, START + 65 * MINUTE);
  assert.equal(standing(() => {}).cause, "downtime");
  assert.equal(standing((client) => [client.confirm(), fail(client)]).cause, "downtime");
  assert.equal(standing(fail, MINUTE).expires, START + 5 * MINUTE);
  assert.equal(standing((client) => client.confirm(), MINUTE).expires, START + 5 * MINUTE);
  // With a millisecond left, no checker could answer in time.
  assert.equal(
    standing((client) => client.confirm(), 5 * MINUTE - 1).expires,
    START + 10 * MINUTE - 1,
  );
});

Deno.test("a clock that was set back while the server was down extends nobody", () => {
  assert.equal(after(fail, { down: -1e10 }).standing.expires, START - 1e10 + 5 * MINUTE);
});

Deno.test("a removal lasts until the section goes, or gets a new key", () => {
  const file = fileOf({ name: "a", configured: configuredOf(configOf("a")), life: "removed" });
  const counts = ({ members, dormant }) => [members.length, dormant.length];
  assert.deepEqual(counts(restart(file, [configOf("a", { timeout: 1 })])), [0, 1]);
  assert.deepEqual(counts(restart(file, [configOf("a", { keyId: "new" })])), [1, 0]);
  assert.deepEqual(counts(restart(file, [])), [0, 0]);
});

Deno.test("a start without clients.conf forgets nobody", () => {
  const file = fileOf(savedOf(world(configOf("a")).client));
  assert.deepEqual([restart(file, [], 0, false).dormant.length, restart(file, []).dormant.length], [
    1,
    0,
  ]);
});

Deno.test("no secret is readable in the state, and a run-time one dies with the configured one", () => {
  const { client } = world(configOf("a"));
  client.setSecret(bytesOf("set at run time"), OPERATOR);
  const file = fileOf(savedOf(client));
  for (const secret of [client.secret, client.config.secret]) {
    for (
      const form of [
        new TextDecoder().decode(secret),
        secret.toBase64().slice(0, 12),
        secret.toHex(),
      ]
    ) {
      assert.ok(!file.includes(form));
    }
  }
  assert.equal(
    restart(file, [client.config]).members[0].record.secret.toString(),
    "set at run time",
  );
  assert.equal(
    restart(file, [configOf("a", { secret: bytesOf("edited") })]).members[0].record.secret,
    undefined,
  );
});

Deno.test("damaged state is refused, with the cause", () => {
  const saved = savedOf(world(configOf("a")).client);
  const file = fileOf(saved);
  const cases = [
    ["", /empty/],
    [file.slice(0, -5), /not valid JSON/],
    ["null", /not an object/],
    ["{}", /version/],
    [file.replace('"version":1', '"version":2'), /format 2, from a newer/],
    [
      file.replace('"enabled":true', '"enabled":1'),
      /clients\[0\]\.configured\.enabled is not true or false/,
    ],
    [file.replace('"expires"', '"expirez"'), /life is not of a known form/],
    [file.replace(/"expires":"[^"]*",/, ""), /either expiring or locked out/],
    [fileOf(saved, saved), /twice/],
  ];
  for (const [text, pattern] of cases) assert.throws(() => decodeState(bytesOf(text)), pattern);
});

Deno.test("the sample of format 1 opens whole", () => {
  const file = Deno.readTextFileSync(new URL("samples/format-1.json", import.meta.url));
  const saved = decodeState(bytesOf(file));
  assert.deepEqual(JSON.parse(fileOf(...saved.clients)).clients, JSON.parse(file).clients);
  const { members, dormant } = restart(
    file,
    ["busy", "gone", "out", "off"].map((name) => configOf(name)),
  );
  const [busy, out, off] = members.map(({ record }) => record);
  assert.deepEqual(
    [
      busy.secret.toString(),
      busy.settings.host,
      busy.history.lastUnlock.address,
      busy.standing.enabled,
    ],
    ["set at run time", "moved", "fe80::1", true],
  );
  assert.deepEqual([out.standing.cause, out.history.lastCheck.stderr, off.standing.uid], [
    "timeout",
    "unreachable",
    1000,
  ]);
  assert.deepEqual(dormant.map(({ name }) => name), ["gone"]);
});
