import assert from "node:assert/strict";
import { newKey, visit } from "../support/tls-peer.ts";
import { configOf, OPERATOR, servingWorld, settle } from "../support/world.ts";

const key = newKey();
const ASKS = { approvalDelay: 60_000, approvedByDefault: false };

/** A server whose client has `refuse_while_up`. The test gives each probe's answer. */
function guarded(options) {
  const probes = [];
  const config = { ...configOf("a", { keyId: key.id, ...options }), refuseWhileUp: true };
  const isUp = () => new Promise((resolve) => probes.push(resolve));
  return { probes, ...servingWorld([config], { guards: { isUp } }) };
}

const reasons = ({ of }) => of("rejected").map(({ reason }) => reason);

Deno.test("while the machine is up, a copy is refused, and nobody is asked", async () => {
  const server = guarded(ASKS);
  const { client } = server;
  const { deadline } = client;
  server.registry.approvals.answerClient(client, true, OPERATOR);
  const outcome = server.tryUnlock({ key });
  await settle();
  server.probes[0]("still_up");
  assert.equal((await outcome).text, "");
  assert.deepEqual(reasons(server), ["still_up"]);
  assert.deepEqual([client.deadline, server.of("need_approval")], [deadline, []]);
});

Deno.test("a probe that settles nothing refuses, and calls for a check unless turned away", async () => {
  for (const [verdict, checks] of [["maybe_up", 1], ["turned_away", 0]]) {
    const server = guarded();
    const outcome = server.tryUnlock({ key });
    await settle();
    server.probes[0](verdict);
    assert.deepEqual([(await outcome).text, reasons(server)], ["", [verdict]]);
    assert.equal(server.of("check_wanted").length, checks);
  }
});

Deno.test("a machine that is down goes on to its approval", async () => {
  const server = guarded(ASKS);
  const outcome = server.tryUnlock({ key });
  await settle();
  server.probes[0]("down");
  await settle();
  assert.deepEqual([server.registry.approvals.all().length, server.of("unlocked")], [1, []]);
  server.registry.approvals.answerClient(server.client, true, OPERATOR);
  assert.equal((await outcome).text, "secret of a");
});

const DURING_THE_PROBE = {
  "disabling": ({ registry, client }) => registry.lockOuts.disable(client, OPERATOR),
  "removal": ({ registry, client }) => registry.remove(client, OPERATOR),
  "expiry": ({ clock }) => clock.time += 300_000,
};

for (const [name, happen] of Object.entries(DURING_THE_PROBE)) {
  Deno.test(`during the probe: ${name}`, async () => {
    const server = guarded();
    const outcome = server.tryUnlock({ key });
    await settle();
    happen(server);
    server.probes[0]("down");
    assert.deepEqual([(await outcome).text, reasons(server)], ["", ["disabled"]]);
  });
}

Deno.test("a peer that leaves during the probe is not unlocked, but a copy is reported", async () => {
  for (const [up, refusals] of [["down", []], ["still_up", ["still_up"]]]) {
    const server = guarded();
    const { socket, served } = server.connect();
    const visited = visit(socket, { key });
    await settle();
    await socket.closeWrite();
    await settle();
    server.probes[0](up);
    await Promise.all([served, visited]);
    assert.deepEqual([server.of("unlocked"), reasons(server)], [[], refusals]);
  }
});

Deno.test("a request that would be refused anyway starts no probe", async () => {
  for (const options of [{ enabled: false }, { allowFrom: ["192.0.2.1"] }]) {
    const server = guarded(options);
    assert.deepEqual([(await server.tryUnlock({ key })).text, server.probes], ["", []]);
  }
});

Deno.test("a server that is out of touch refuses, also after an approval", async () => {
  let out = false;
  const server = servingWorld([configOf("a", { keyId: key.id, ...ASKS })]);
  server.registry.outages.isRefusing = () => out;
  const waiting = server.tryUnlock({ key });
  await settle();
  out = true;
  server.registry.approvals.answerClient(server.client, true, OPERATOR);
  assert.deepEqual([(await waiting).text, (await server.tryUnlock({ key })).text], ["", ""]);
  assert.deepEqual(reasons(server), ["out_of_touch", "out_of_touch"]);
});

Deno.test("an imported secret is opened first, and a lock-out meanwhile holds", async () => {
  for (const [meanwhile, text] of [[() => {}, "opened"], [DURING_THE_PROBE.disabling, ""]]) {
    const openSecret = async (client) => {
      await settle();
      registry.secrets.setQuietly(client, new TextEncoder().encode("opened"));
      meanwhile({ registry, client });
    };
    const { registry, client, tryUnlock } = servingWorld([configOf("a", { keyId: key.id })], {
      guards: { openSecret },
    });
    const closedSecret = { kind: "imported", text: "" };
    registry.secrets.restore(client, { closedSecret });
    assert.equal((await tryUnlock({ key })).text, text);
  }
});

/** The machine and a copy of it, both waiting. */
async function twoWaiting(options) {
  const server = servingWorld([configOf("a", { keyId: key.id, ...ASKS, ...options })]);
  const outcomes = [];
  for (const address of ["192.0.2.1", "192.0.2.66"]) {
    outcomes.push(server.tryUnlock({ key }, { address }));
    await settle();
  }
  return {
    ...server,
    outcomes,
    ids: server.registry.approvals.requestsOf(server.client).map(({ id }) => id),
  };
}

Deno.test("an approval of one connection serves no other, now or later", async () => {
  const { registry, client, clock, tryUnlock, outcomes, ids, of } = await twoWaiting();
  assert.ok(registry.approvals.answerRequest(ids[0], true, OPERATOR));
  assert.equal((await outcomes[0]).text, "secret of a");
  const fromTheSameAddress = tryUnlock({ key }, { address: "192.0.2.1" });
  await settle();
  assert.deepEqual([registry.approvals.all().length, registry.approvals.isPending(client)], [
    2,
    true,
  ]);
  assert.ok(!registry.approvals.answerRequest(ids[0], true, OPERATOR));
  await clock.advance(60_000);
  assert.deepEqual([(await outcomes[1]).text, (await fromTheSameAddress).text], ["", ""]);
  assert.deepEqual(of("unlocked").map(({ address }) => address), ["192.0.2.1"]);
});

Deno.test("a denial of one connection leaves the other waiting", async () => {
  const server = await twoWaiting({ approvedByDefault: true });
  server.registry.approvals.answerRequest(server.ids[1], false, OPERATOR);
  assert.deepEqual([(await server.outcomes[1]).text, reasons(server)], ["", ["denied"]]);
  await server.clock.advance(60_000);
  assert.equal((await server.outcomes[0]).text, "secret of a");
});

Deno.test("an approval of one connection does not outrank a lock-out", async () => {
  const { registry, client, outcomes, ids } = await twoWaiting();
  registry.approvals.answerRequest(ids[0], true, OPERATOR);
  registry.lockOuts.disable(client, OPERATOR);
  assert.deepEqual((await Promise.all(outcomes)).map(({ text }) => text), ["", ""]);
});
