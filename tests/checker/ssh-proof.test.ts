import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { wallTime } from "../../lib/base/clock.ts";
import { BOOT_NOTICE } from "../../lib/checker/booting.ts";
import { Checkers } from "../../lib/checker/checkers.ts";
import { Names } from "../../lib/checker/names.ts";
import { CONNECTION_GAP, FREE_CONNECTIONS, PROBE_LIMIT } from "../../lib/checker/up-probes.ts";
import { until } from "../support/process.ts";
import { forgedKey, packet, responderKey, sshResponder } from "../support/ssh-responder.ts";
import { configOf, OPERATOR, settle, world } from "../support/world.ts";

const [KEY, OTHER, ED] = [responderKey(), responderKey(), responderKey("ed25519")];
const NO_SHELL = { start: () => assert.fail("It started a process") };
const never = () => new Promise(() => {});

/** A client with the proof, whose host has `addresses`. Time stands still unless it is moved. */
function proving({ port }, { keys = [KEY], addresses = ["127.0.0.1"] } = {}) {
  const base = world({
    ...configOf("a", { checker: `@ssh ${port}` }),
    hostKeys: keys.map(({ line }) => line),
  });
  const dns = { answer: () => Promise.resolve({ addresses, reason: "Unheard of" }) };
  const names = new Names(base.clock, () => dns.answer());
  const checkers = new Checkers(NO_SHELL, undefined, undefined, base.clock, names);
  const check = () => checkers.start(base.client).result;
  /** A check whose result the client is told, as by the scheduler. */
  const checked = async () => {
    base.client.checkStarted("@ssh");
    const result = await check();
    base.client.checkEnded({ command: "@ssh", ...result });
    return result.finding;
  };
  return { ...base, dns, checkers, check, checked, isUp: () => checkers.isUp(base.client) };
}

const saying = (line) => ({
  instead: async (connection) => {
    await connection.write(Buffer.from(line));
    while (await connection.read(new Uint8Array(2048)) !== null);
  },
});
const PENALTY = saying("Not allowed at this time\r\n");
const HANG_UP = { instead: async () => {} };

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
  "the machine, with UTF-8 in its version": [{ key: KEY, version: "SSH-2.0-x Büro 2" }, "proved"],
  "the machine, with Latin-1 and a space at the end of its version": [
    { key: KEY, version: Buffer.from("SSH-1.99-x Büro ", "latin1") },
    "proved",
  ],
  "the machine, with chatter before its reply": [
    { key: KEY, ending: (reply) => [packet(2), packet(4, Buffer.alloc(9)), reply] },
    "proved",
  ],
  "a penalty": [PENALTY, "turned_away"],
  "a full MaxStartups": [saying("Exceeded MaxStartups\r\n"), "turned_away"],
  "SSH 1": [saying("SSH-1.5-old\n"), "no_answer"],
  "a packet of no length": [saying("SSH-2.0-x\n\0\0\0\0"), "no_answer"],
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
  "a key of another type": [{ key: ED }, "no_key"],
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
  assert.equal(await first, "still_up");

  // The machine goes down with that answer, and its initramfs has another key.
  peer.script = { key: OTHER };
  assert.deepEqual(await Promise.all(later), Array(50).fill("down"));
  assert.equal(peer.connections, 2);
  assert.equal(clock.now(), 0);
});

Deno.test("each connection of a probe puts off the next probe", async () => {
  using peer = sshResponder({ key: KEY });
  const { isUp, clock } = proving(peer);
  for (let turn = 0; turn <= FREE_CONNECTIONS; turn++) assert.equal(await isUp(), "still_up");
  for (let turn = 1; turn <= 3; turn++) {
    const answers = [isUp()];
    await clock.advance(CONNECTION_GAP - 1);
    answers.push(isUp());
    assert.equal(peer.connections, FREE_CONNECTIONS + turn);
    await clock.advance(1);
    assert.deepEqual(await Promise.all(answers), ["still_up", "still_up"]);
  }
});

Deno.test("a machine that is down is never kept waiting for its turn", async () => {
  const { isUp } = proving({ port: 1 });
  for (let turn = 0; turn < 10; turn++) assert.equal(await isUp(), "down");
});

Deno.test("the address that last passed is tried first, and needs no name service", async () => {
  using machine = sshResponder({ key: KEY });
  using other = sshResponder({ key: OTHER }, { hostname: "127.0.0.2", port: machine.port });
  const { checked, isUp, dns } = proving(machine, { addresses: ["127.0.0.2", "127.0.0.1"] });
  assert.deepEqual([await checked(), await checked()], ["proved", "proved"]);
  dns.answer = never;
  assert.equal(await isUp(), "still_up");
  assert.equal(other.connections, 1);
});

Deno.test("a saved address outlasts a check that could not be started", async () => {
  using machine = sshResponder({ key: KEY });
  const { check, isUp, dns, client } = proving(machine);
  const route = { host: "a", address: "127.0.0.1" };
  client.checkEnded({ command: "@ssh", status: 0, stderr: "", finding: "proved", route });
  dns.answer = () => Promise.resolve("busy"); // And no process can be started in its place.
  assert.ok((await check()).notStarted);
  client.checkEnded({ command: "@ssh", status: -1, stderr: "", notStarted: true });
  assert.deepEqual(client.record.history.lastCheck.route, route);
  assert.equal(await isUp(), "still_up");
});

Deno.test("with its name service silent, a machine that has gone down is served", async () => {
  using machine = sshResponder({ key: KEY });
  const { checked, isUp, dns, clock } = proving(machine);
  await checked();
  machine[Symbol.dispose]();
  await until("the port to close", async () => await checked() === "refused");
  let asked = false;
  dns.answer = () => never(asked = true);
  const answer = isUp();
  await until("a lookup", () => asked);
  await clock.advance(3000);
  assert.equal(await answer, "down");
});

Deno.test("a probe finds a machine that has moved, and forgets a host that was changed", async () => {
  using first = sshResponder({ key: KEY });
  using second = sshResponder({ key: KEY }, { hostname: "127.0.0.2", port: first.port });
  const { checked, isUp, dns, client } = proving(first);
  await checked();
  first.script = { key: OTHER };
  dns.answer = () => Promise.resolve({ addresses: ["127.0.0.2"] });
  assert.equal(await isUp(), "still_up");
  client.change({ host: "127.0.0.1" }, OPERATOR);
  assert.deepEqual([await isUp(), second.connections], ["down", 1]);
});

Deno.test("a probe waits for a slow machine", async () => {
  using peer = slowMachine();
  const { isUp, clock } = proving(peer);
  const up = isUp();
  const answer = await peer.challenged();
  await clock.advance(9000);
  answer();
  assert.equal(await up, "still_up");
});

Deno.test("a probe that settles nothing serves a machine only once a check has failed", async () => {
  for (const script of [HANG_UP, saying("SSH-1.5-old\n"), { key: KEY, kex: "none" }]) {
    using peer = sshResponder({ key: KEY });
    const { checked, isUp } = proving(peer);
    await checked();
    peer.script = script;
    assert.equal(await isUp(), "maybe_up");
    await checked();
    assert.equal(await isUp(), "down");
  }
});

Deno.test("nor does one serve a machine that is unchecked, or has passed a probe since", async () => {
  using peer = sshResponder(HANG_UP);
  const { checked, isUp, dns, clock } = proving(peer);
  const { answer } = dns;
  dns.answer = never;
  const unanswered = isUp();
  await clock.advance(PROBE_LIMIT);
  assert.equal(await unanswered, "maybe_up");
  dns.answer = answer;
  assert.equal(await checked(), "no_answer");
  peer.script = { key: KEY };
  assert.equal(await isUp(), "still_up");
  peer.script = HANG_UP;
  assert.equal(await isUp(), "maybe_up");
});

Deno.test("a penalty never reads as down, in a probe or in a check", async () => {
  using peer = sshResponder(PENALTY);
  const { checked, isUp } = proving(peer);
  assert.deepEqual([await checked(), await isUp()], ["turned_away", "turned_away"]);
  peer.script = HANG_UP;
  assert.equal(await isUp(), "maybe_up");
});

Deno.test("a penalty at the second type of key is not taken for another key", async () => {
  const turn = (connection, bytes) => {
    peer.script = PENALTY;
    return connection.write(bytes);
  };
  using peer = sshResponder({ key: responderKey("ed25519"), send: turn });
  assert.equal(await proving(peer, { keys: [ED, KEY] }).isUp(), "turned_away");
});

Deno.test("an impostor cannot keep a machine from booting, and is reported", async () => {
  using peer = sshResponder({ key: forgedKey(KEY.line) });
  const { isUp, of } = proving(peer);
  assert.equal(await isUp(), "down");
  assert.deepEqual(of("impostor").map(({ finding }) => finding), ["false_signature"]);
});

/** A machine that has passed a check, and now shows another key. */
async function rekeyed(peer) {
  const state = proving(peer);
  await state.checked();
  await state.clock.advance(1000);
  peer.script = { key: OTHER };
  return state;
}

/** Starts a check, and resolves once that waits for a request. */
async function heldCheck({ checked, clock }) {
  const finding = checked();
  const due = clock.now() + BOOT_NOTICE;
  await until("the wait", () => [...clock.timers].some(({ deadline }) => deadline === due));
  return { finding };
}

Deno.test("an initramfs with a key of its own is no impostor, before or after it asks", async () => {
  using peer = sshResponder({ key: KEY });
  const state = await rekeyed(peer);
  const { checked, isUp, clock, client, of } = state;
  const { finding } = await heldCheck(state);
  assert.equal(await isUp(), "down");
  client.unlocked("fe80::1");
  await clock.advance(BOOT_NOTICE);
  assert.deepEqual([await finding, await checked(), of("impostor")], ["booting", "booting", []]);

  // A key that stays is not that of an initramfs.
  await clock.advance(60_000);
  const later = await heldCheck(state);
  await clock.advance(BOOT_NOTICE);
  assert.deepEqual([await later.finding, await checked()], ["another_key", "another_key"]);
  assert.equal(of("impostor").length, 2);
});

Deno.test("nor is it one while it waits for approval", async () => {
  using peer = sshResponder({ key: KEY });
  const { checked, clock, client, registry } = await rekeyed(peer);
  client.change({ approvalDelay: 200_000 }, OPERATOR);
  registry.approvals.ask(client, "fe80::1", never());
  await settle();
  await clock.advance(150_000);
  assert.equal(await checked(), "booting");
});

Deno.test("nor while it waits on another server, and for a minute after that", async () => {
  using peer = sshResponder({ key: KEY });
  const state = await rekeyed(peer);
  const { checked, checkers, clock, client, of } = state;
  let requests = [{ keyId: client.config.keyId, since: wallTime(clock) }];
  let changed;
  checkers.followCluster({ requests: () => requests, onRequests: (each) => changed = each });
  await clock.advance(150_000);
  assert.equal(await checked(), "booting");

  requests = [];
  changed();
  await clock.advance(59_000);
  changed();
  assert.deepEqual([await checked(), of("impostor")], ["booting", []]);
  await clock.advance(1000);
  const { finding } = await heldCheck(state);
  await clock.advance(BOOT_NOTICE);
  assert.equal(await finding, "another_key");
});

Deno.test("a false signature is reported even during a boot", async () => {
  using peer = sshResponder({ key: forgedKey(KEY.line) });
  const { checked, client, of } = proving(peer);
  client.unlocked("fe80::1");
  assert.deepEqual([await checked(), of("impostor").length], ["false_signature", 1]);
});

Deno.test("a checker that is changed at run time leaves the probe in place", async () => {
  using peer = sshResponder({ key: KEY });
  for (const checker of ["true", "@ssh junk"]) {
    const { isUp, client } = proving(peer);
    client.change({ checker }, OPERATOR);
    assert.equal(await isUp(), "still_up");
  }
  const { isUp, client } = proving({ port: 1 });
  client.change({ checker: `@ssh ${peer.port}` }, OPERATOR);
  assert.equal(await isUp(), "still_up");
});
