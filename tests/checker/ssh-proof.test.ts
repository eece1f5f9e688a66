import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { Checkers } from "../../lib/checker/checkers.ts";
import { Names } from "../../lib/checker/names.ts";
import { PROBE_GAP, PROBE_LIMIT } from "../../lib/checker/up-probes.ts";
import { until } from "../support/process.ts";
import { forgedKey, packet, responderKey, sshResponder } from "../support/ssh-responder.ts";
import { configOf, OPERATOR, world } from "../support/world.ts";

const [KEY, OTHER, ED] = [responderKey(), responderKey(), responderKey("ed25519")];
const NO_SHELL = { start: () => assert.fail("It started a process") };
const never = () => new Promise(() => {});

/** A client with the proof, whose host has `addresses`. Time stands still unless it is moved. */
function proving({ port }, { keys = [KEY], addresses = ["127.0.0.1"] } = {}) {
  const base = world({
    ...configOf("a", { checker: `@ssh ${port}` }),
    hostKeys: keys.map(({ line }) => line),
  });
  const names = new Names(base.clock, () => Promise.resolve({ addresses, reason: "Unheard of" }));
  const checkers = new Checkers(NO_SHELL, undefined, undefined, base.clock, names);
  return {
    ...base,
    check: () => checkers.start(base.client).result,
    isUp: () => checkers.isUp(base.client),
  };
}

const flood = (first, next) => async (connection) => {
  await connection.write(Buffer.from(first));
  for (;;) await connection.write(next);
};

async function byteByByte(connection, bytes) {
  for (const byte of bytes) {
    await connection.write(Buffer.of(byte));
    await new Promise(setImmediate);
  }
}

const PEERS = {
  "the machine": [{ key: KEY }, "proved"],
  "the machine, a byte at a time": [{ key: KEY, send: byteByByte }, "proved"],
  "the machine, with a greeting": [{
    key: KEY,
    send: (connection, bytes) =>
      connection.write(bytes[0] === 0 ? bytes : Buffer.from(`No SSH-ing\rhere\n\n${bytes}`)),
  }, "proved"],
  "a random signature": [{ key: forgedKey(KEY.line) }, "false_signature"],
  "a signature by another key": [{ key: { ...OTHER, line: KEY.line } }, "false_signature"],
  "the machine's signature of another exchange": [
    { key: { ...KEY, sign: () => KEY.sign(randomBytes(32)) } },
    "false_signature",
  ],
  "an empty signature": [{ key: { ...KEY, sign: () => "" } }, "false_signature"],
  "a false signature, and no NEWKEYS": [
    { key: forgedKey(KEY.line), ending: (reply) => [reply] },
    "false_signature",
  ],
  "a point that is off its curve": [
    { key: KEY, kex: "ecdh-sha2-nistp256", value: Buffer.alloc(65, 4) },
    "false_signature",
  ],
  "another key": [{ key: OTHER }, "another_key"],
  "a key of another type": [{ key: ED }, "another_key"],
  "NEWKEYS with no exchange": [{ key: KEY, ending: () => [packet(21)] }, "no_answer"],
  "a welcome with no exchange": [{ key: KEY, ending: () => [packet(6), packet(52)] }, "no_answer"],
  "no algorithm in common": [{ key: KEY, kex: "diffie-hellman-group1-sha1" }, "no_proof"],
  "only a costly group": [{ key: KEY, kex: "diffie-hellman-group18-sha512" }, "no_proof"],
  "a hang-up": [{ instead: async () => {} }, "no_answer"],
  "endless lines": [{ instead: flood("", Buffer.from("hello\r\n".repeat(99))) }, "no_answer"],
  "endless packets": [
    { instead: flood("SSH-2.0-x\r\n", packet(2, Buffer.alloc(999))) },
    "no_answer",
  ],
};

for (const [name, [script, finding]] of Object.entries(PEERS)) {
  Deno.test(`the proof against ${name}`, async () => {
    using peer = sshResponder(script);
    const result = await proving(peer).check();
    assert.deepEqual([result.finding, result.status], [finding, finding === "proved" ? 0 : 1]);
  });
}

Deno.test("silence ends the check, and so does a trickle", async () => {
  using peer = sshResponder({ instead: never });
  const { check, clock } = proving(peer);
  const silent = check();
  await until("a connection", () => peer.connections);
  await clock.advance(5000);
  assert.equal((await silent).finding, "no_answer");

  let trickling, result;
  peer.script = { instead: (connection) => never(trickling = connection) };
  check().then((outcome) => result = outcome);
  await until("a connection", () => trickling);
  for (let second = 0; second < 10; second++) {
    await trickling.write(Buffer.of(10)).catch(() => {});
    await clock.advance(1000);
  }
  assert.equal((await until("the end", () => result)).finding, "no_answer");
});

Deno.test("a name that is not found, and a closed port", async () => {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const closed = listener.addr;
  listener.close();
  assert.equal((await proving(closed).check()).finding, "refused");
  assert.deepEqual(await proving(closed, { addresses: [] }).check(), {
    status: 1,
    stderr: "a: Unheard of",
    finding: "not_found",
  });
});

Deno.test("every address is tried, and an imposture outweighs other failures", async () => {
  using machine = sshResponder({ key: KEY });
  const { port } = machine;
  using _other = sshResponder({ key: OTHER }, { hostname: "127.0.0.2", port });
  using silent = sshResponder({ instead: never }, { hostname: "127.0.0.3", port });
  using _old = sshResponder({ key: KEY, kex: "none" }, { hostname: "127.0.0.4", port });
  const at = (...hosts) => proving(machine, { addresses: hosts.map((n) => `127.0.0.${n}`) });

  const { check, clock } = at(3, 5, 2, 1);
  const result = check();
  await until("a connection", () => silent.connections);
  await clock.advance(250);
  assert.equal((await result).finding, "proved");
  assert.equal((await at(4, 5, 2).check()).finding, "another_key");
});

Deno.test("any of several keys passes", async () => {
  for (const key of [KEY, OTHER, ED]) {
    using peer = sshResponder({ key });
    assert.equal((await proving(peer, { keys: [OTHER, ED, KEY] }).check()).finding, "proved");
  }
});

/** The machine, which signs when the test says so. */
function slowMachine() {
  const asked = [];
  const sign = (hash) => new Promise((resolve) => asked.push(() => resolve(KEY.sign(hash))));
  const peer = sshResponder({ key: { ...KEY, sign } });
  return Object.assign(peer, { challenged: () => until("a challenge", () => asked.shift()) });
}

Deno.test("requests share a probe, but not an answer that may be older than they are", async () => {
  using peer = slowMachine();
  const { isUp, clock } = proving(peer);
  const first = isUp();
  const answer = await peer.challenged();
  const later = Array.from({ length: 50 }, isUp);
  answer();
  assert.equal(await first, true);
  later.push(isUp());

  // The machine goes down with that answer.
  await clock.advance(PROBE_GAP - 1);
  assert.equal(peer.connections, 1);
  await clock.advance(1);
  await peer.challenged();
  later.push(isUp());
  await clock.advance(PROBE_LIMIT);
  assert.deepEqual(await Promise.all(later), Array(52).fill(false));
  assert.equal(peer.connections, 2);
});

Deno.test("silence from before a request does not let it through", async () => {
  using peer = sshResponder({ instead: async () => {} });
  const { isUp, clock } = proving(peer);
  assert.equal(await isUp(), false);
  peer.script = { key: KEY };
  const up = isUp();
  await clock.advance(PROBE_GAP);
  assert.equal(await up, true);
});

Deno.test("an impostor cannot keep a machine from booting, and is reported", async () => {
  using peer = sshResponder({ key: forgedKey(KEY.line) });
  const { isUp, of } = proving(peer);
  assert.equal(await isUp(), false);
  assert.deepEqual(of("impostor").map(({ finding }) => finding), ["false_signature"]);
});

Deno.test("a checker that is changed at run time leaves the probe in place", async () => {
  using peer = sshResponder({ key: KEY });
  for (const checker of ["true", "@ssh junk"]) {
    const { isUp, client } = proving(peer);
    client.change({ checker }, OPERATOR);
    assert.equal(await isUp(), true);
  }
  const { isUp, client } = proving({ port: 1 });
  client.change({ checker: `@ssh ${peer.port}` }, OPERATOR);
  assert.equal(await isUp(), true);
});
