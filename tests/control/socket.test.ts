import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { MAX_STREAMS } from "../../lib/control/event-stream.ts";
import { MAX_CONNECTIONS, TIMEOUT } from "../../lib/control/socket.ts";
import { writeAll } from "../../lib/system/files.ts";
import { until } from "../support/process.ts";
import { configOf, OPERATOR } from "../support/world.ts";
import { controlFixture, LOOSE } from "./fixture.ts";

const test = (name, run) => Deno.test(name, LOOSE, run);
const many = (count, options) =>
  Array.from({ length: count }, (_, at) => configOf(`m${at}`, options));

async function open({ path }, ...pieces) {
  const socket = await Deno.connect({ transport: "unix", path });
  for (const piece of pieces) await writeAll(socket, Buffer.from(piece));
  return socket;
}
const rest = (socket) => new Response(socket.readable).text().catch(() => "");

/** Reads the stream up to and with the first event for which `last` holds. */
async function upTo(stream, last) {
  const heard = [];
  while (!heard.some(last)) heard.push(...(await stream.next()).value);
  return heard;
}

test("it speaks HTTP/1.0 and 1.1 in pieces of any size, and refuses what is not", async () => {
  await using at = await controlFixture(many(1));
  const patch = "PATCH /v1/clients/m0 HTTP/1.1\r\n";
  const cases = [
    ["GET /v1/requests HTTP/1.0\r\n\r\n", /^HTTP\/1.1 200 OK\r\n[^]*\r\n\r\n\[\]\n$/],
    ["HEAD /v1/clients HTTP/1.1\r\n\r\n", /^HTTP\/1.1 200 [^[]*\r\n\r\n$/],
    [`${patch}Expect: 100-continue\r\nContent-Length: 2\r\n\r\n{}`, /^HTTP\/1.1 100 [^]*200 OK/],
    [`${patch}Transfer-Encoding: chunked\r\n\r\n1;x\r\n{\r\n1\r\n}\r\n0\r\n\r\n`, /200 OK/],
    [`${patch}Transfer-Encoding: chunked\r\n\r\n1\r\n{}\r\n`, /400 [^]*longer than it says/],
    [`${patch}Content-Length: -1\r\n\r\n`, /400 [^]*Content-Length/],
    [`${patch}Content-Length: 99999999\r\n\r\n`, /^HTTP\/1.1 413/],
    ["hello\r\n\r\n", /400 [^]*not HTTP/],
  ];
  for (const [request, answer] of cases) {
    assert.match(await rest(await open(at, request)), answer);
    assert.match(await rest(await open(at, ...request)), answer);
  }
  assert.match(await rest(await open(at, "x".repeat(20_000))), /400 [^]*longer than/);
});

test("half a secret is not taken for the whole", async () => {
  await using at = await controlFixture(many(1));
  const socket = await open(
    at,
    "PUT /v1/clients/m0/secret HTTP/1.1\r\nContent-Length: 9\r\n\r\nhalf",
  );
  await socket.closeWrite();
  assert.match(await rest(socket), /^HTTP\/1.1 400/);
  assert.deepEqual(at.station.registry.overridesOf(at.client("m0")), []);
});

test("callers that are silent or do not read make room, and are dropped in the end", async () => {
  await using at = await controlFixture(many(2000, { host: "h".repeat(1000) }));
  let dropped = 0;
  const deaf = await open(at, "GET /v1/clients HTTP/1.1\r\n\r\n");
  for (let count = 0; count < 3 * MAX_CONNECTIONS; count++) {
    rest(await open(at, count % 2 ? "GET /v1/" : "")).then(() => dropped++);
  }
  let status;
  at.api.status().then((answer) => status = answer);
  const passing = (ms, condition) => async () => (await at.clock.advance(ms), condition());
  await until("an answer", passing(150, () => status));
  assert.ok(dropped >= 2 * MAX_CONNECTIONS && dropped < 3 * MAX_CONNECTIONS, `${dropped}`);
  await until("the rest", passing(TIMEOUT, () => dropped === 3 * MAX_CONNECTIONS));
  assert.doesNotMatch(await rest(deaf), /"m1999"/);
});

test("more callers than there are places all get their answer", async () => {
  await using at = await controlFixture(many(200));
  await Promise.all(many(100).map(({ name }) => at.api.call("disable", { subject: name })));
  assert.equal((await at.api.status()).counts.disabled, 100);
});

test("a stream lists, then follows", async () => {
  await using at = await controlFixture(many(2, { approvalDelay: 1000 }));
  const stream = at.api.events(["list", "failures"]);
  const listed = await upTo(stream, ({ event }) => event === "listed");
  assert.deepEqual(listed.map(({ event }) => event), [
    "hello",
    "state",
    "state",
    "requests",
    "listed",
  ]);
  at.client("m0").checkEnded({ command: "c", status: 0, stderr: "" });
  at.client("m0").checkEnded({ command: "c", status: 3, stderr: "" });
  at.ask("m0", "::2");
  at.station.registry.remove(at.client("m1"), OPERATOR);
  const heard = await upTo(stream, ({ event }) => event === "requests");
  assert.partialDeepStrictEqual(heard, [
    { event: "check_finished", status: 3 },
    { event: "need_approval", text: "Client m0 at ::2 needs approval within 1s" },
    { event: "removed", uid: 1000 },
    { event: "state", client: "m0", state: { failing: true, asking: 1 } },
    { event: "state", client: "m1", state: null },
    { event: "requests", requests: [{ address: "::2" }] },
  ]);
  assert.equal(heard.length, 6);
});

test("a reader that lags is told how much it missed, and still gets the last state", async () => {
  await using at = await controlFixture(many(1));
  const stream = at.api.events(["state"]);
  await stream.next();
  for (let count = 1; count <= 20_000; count++) {
    at.client("m0").change({ host: `${count}` }, OPERATOR);
  }
  const heard = await upTo(stream, ({ event }) => event === "state");
  const [missed, { state }] = heard.slice(-2);
  assert.deepEqual([missed.event, missed.count + heard.length - 2, state.host], [
    "missed",
    20_000,
    "20000",
  ]);
});

test("streams are limited in number, and one that is closed frees its place", async () => {
  await using at = await controlFixture(many(1));
  const first = new AbortController();
  for (let count = 0; count < MAX_STREAMS; count++) {
    await at.api.events([], count === 0 ? first.signal : undefined).next();
  }
  await assert.rejects(at.api.events().next(), { status: 503 });
  await at.api.status();
  first.abort();
  await until("a place", () => at.api.events().next().catch(() => false));
});
