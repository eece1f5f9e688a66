import assert from "node:assert/strict";
import { MAX_WAITING_PER_CLIENT } from "../../lib/clients/approvals.ts";
import { ConnectionLimiter, STALE_AFTER } from "../../lib/net/connection-limiter.ts";
import { CONTENT } from "../../lib/tls/record.ts";
import { STAGE_LIMIT } from "../../lib/unlock/exchange.ts";
import { bytesOf, newKey, visit } from "../support/tls-peer.ts";
import { configOf, FakeClock, OPERATOR, servingWorld, settle } from "../support/world.ts";

const key = newKey();
const serving = (options, limits) =>
  servingWorld([configOf("a", { keyId: key.id, ...options })], limits);
const ASKS = { approvalDelay: 60_000, approvedByDefault: false };

/** The peer got a finished handshake and close_notify, and nothing else. */
function assertRefused({ text, finished, alerts }, { of }, reason) {
  assert.deepEqual({ text, finished, alerts }, { text: "", finished: true, alerts: [0] });
  assert.equal(of("rejected").at(-1)?.reason, reason);
}

Deno.test("an unknown key gets nothing", async () => {
  const server = serving();
  const stranger = newKey();
  assertRefused(await server.tryUnlock({ key: stranger }, { address: "::ffff:192.0.2.1" }), server);
  assert.deepEqual(server.of("unknown_key"), [{
    type: "unknown_key",
    keyId: stranger.id,
    address: "192.0.2.1",
  }]);
});

Deno.test("of two clients with one key, the first is served", async () => {
  const { tryUnlock } = servingWorld(["a", "b"].map((name) => configOf(name, { keyId: key.id })));
  assert.equal((await tryUnlock({ key })).text, "secret of a");
});

Deno.test("a disabled client gets nothing", async () => {
  const server = serving({ enabled: false });
  assertRefused(await server.tryUnlock({ key }), server, "disabled");
});

Deno.test("a client whose time is up gets nothing, though its timer has not fired", async () => {
  const server = serving();
  server.clock.time += 300_000;
  assertRefused(await server.tryUnlock({ key }), server, "disabled");
});

Deno.test("allow_from", async () => {
  const server = serving({
    allowFrom: ["192.0.2.0/25", "fe80::/10", "2001:db8::1", "::ffff:198.51.100.0/120"],
  });
  for (
    const address of [
      "192.0.2.127",
      "::ffff:192.0.2.1",
      "fe80::1%eth0",
      "febf::",
      "2001:db8:0::1",
      "198.51.100.7",
    ]
  ) {
    assert.equal((await server.tryUnlock({ key }, { address })).text, "secret of a", address);
  }
  for (const address of ["192.0.2.128", "::192.0.2.1", "fec0::1", "2001:db8::2", "::1", ""]) {
    assertRefused(await server.tryUnlock({ key }, { address }), server, "address");
  }
});

/** What happens during the wait, and the refusal that it leads to, if any. */
const WAITS = {
  "approval": [
    {},
    ({ client, registry }) => registry.approvals.answerClient(client, true, OPERATOR),
  ],
  "approval that lasts no time": [
    { approvalDuration: 0 },
    ({ client, registry }) => registry.approvals.answerClient(client, true, OPERATOR),
  ],
  "silence, approved by default": [
    { approvedByDefault: true },
    ({ clock }) => clock.advance(60_000),
  ],
  "silence": [{}, ({ clock }) => clock.advance(60_000), "approval_timeout"],
  "denial": [
    { approvedByDefault: true },
    ({ client, registry }) => registry.approvals.answerClient(client, false, OPERATOR),
    "denied",
  ],
  "disabling": [
    { approvedByDefault: true },
    ({ client, registry }) => registry.lockOuts.disable(client, OPERATOR),
    "disabled",
  ],
  "expiry": [
    { approvedByDefault: true, timeout: 30_000 },
    ({ clock }) => clock.advance(60_000),
    "disabled",
  ],
  "removal": [
    { approvedByDefault: true },
    ({ registry, client }) => registry.remove(client, OPERATOR),
    "disabled",
  ],
  "approval, and disabling before it is acted on": [{}, ({ client, registry }) => {
    registry.approvals.answerClient(client, true, OPERATOR);
    registry.lockOuts.disable(client, OPERATOR);
  }, "disabled"],
  "approval, and removal before it is acted on": [{}, ({ client, registry }) => {
    registry.approvals.answerClient(client, true, OPERATOR);
    registry.remove(client, OPERATOR);
  }, "disabled"],
  "approval, and a new key before it is acted on": [{}, ({ client, registry }) => {
    registry.approvals.answerClient(client, true, OPERATOR);
    registry.populate(
      [{ config: { ...client.config, keyId: "NEW" }, record: client.record }],
      OPERATOR,
    );
  }, "disabled"],
  "a new key in the configuration, then approval": [{}, ({ client, registry }) => {
    registry.populate(
      [{ config: { ...client.config, keyId: "NEW" }, record: client.record }],
      OPERATOR,
    );
    registry.approvals.answerClient(client, true, OPERATOR);
  }, "disabled"],
  "a new allow_from, then approval": [{}, ({ client, registry }) => {
    registry.populate(
      [{ config: { ...client.config, allowFrom: ["::2"] }, record: client.record }],
      OPERATOR,
    );
    registry.approvals.answerClient(client, true, OPERATOR);
  }, "address"],
};

for (const [name, [options, happen, refusal]] of Object.entries(WAITS)) {
  Deno.test(`waiting for approval: ${name}`, async () => {
    const server = serving({ ...ASKS, ...options });
    const outcome = server.tryUnlock({ key });
    await server.clock.advance(STAGE_LIMIT + 1);
    assert.deepEqual([
      server.registry.approvals.isPending(server.client),
      server.of("need_approval").length,
      server.of("unlocked"),
    ], [true, 1, []]);
    await happen(server);
    if (refusal) assertRefused(await outcome, server, refusal);
    else assert.equal((await outcome).text, "secret of a");
    assert.ok(!server.registry.approvals.isPending(server.client));
  });
}

Deno.test("an answer holds for approval_duration", async () => {
  const server = serving(ASKS);
  server.registry.approvals.answerClient(server.client, false, OPERATOR);
  assertRefused(await server.tryUnlock({ key }), server, "denied");
  server.registry.approvals.answerClient(server.client, true, OPERATOR);
  assert.equal((await server.tryUnlock({ key })).text, "secret of a");
  await server.clock.advance(1000);
  const outcome = server.tryUnlock({ key });
  await server.clock.advance(0);
  await server.clock.advance(60_000);
  assertRefused(await outcome, server, "approval_timeout");
});

Deno.test("the wait ends when the peer leaves, by TCP or by close_notify", async () => {
  const server = serving({ ...ASKS, approvedByDefault: true });
  const leavings = [
    (socket) => socket.closeWrite(),
    (socket, cipher) =>
      socket.write(cipher.seal({ type: CONTENT.alert, bytes: Uint8Array.of(1, 0) })),
  ];
  for (const leave of leavings) {
    const { socket, served } = server.connect();
    const { text } = await visit(socket, {
      key,
      afterwards: (cipher) => settle().then(() => leave(socket, cipher)),
    });
    await served;
    assert.deepEqual([
      text,
      server.registry.approvals.isPending(server.client),
      server.of("unlocked"),
    ], ["", false, []]);
  }
});

Deno.test("waiting connections are limited, overall and for each client", async () => {
  for (const [maxWaiting, held, loser] of [[2, 2, 2], [100, MAX_WAITING_PER_CLIENT, 0]]) {
    const server = serving(ASKS, { maxWaiting });
    const outcomes = [];
    for (let count = 0; count <= held; count++) {
      outcomes.push(server.tryUnlock({ key }));
      await settle();
    }
    assertRefused(await outcomes[loser], server, "busy");
    server.registry.approvals.answerClient(server.client, true, OPERATOR);
    assert.equal((await Promise.all(outcomes)).filter(({ text }) => text).length, held);
  }
});

Deno.test("a peer that stalls or trickles is dropped at the deadline", async () => {
  const { connect, clock, of } = serving();
  const [silent, trickling] = [connect(), connect()];
  await clock.advance(STAGE_LIMIT - 1);
  await trickling.socket.write(bytesOf("1"));
  assert.equal(of("failed").length, 0);
  await clock.advance(1);
  await Promise.all([silent.served, trickling.served]);
  assert.deepEqual(of("failed").map(({ failure }) => failure), ["timeout", "timeout"]);
});

Deno.test("a full limiter drops the stalest, and only once it is stale", async () => {
  const clock = new FakeClock();
  const limiter = new ConnectionLimiter(clock, 2, STAGE_LIMIT);
  const dropped = [];
  const [a, b] = ["a", "b"].map((name) => ({ close: (why) => dropped.push([name, why]) }));
  for (const connection of [a, b, a]) limiter.enter(connection);
  const room = limiter.makeRoom();
  await clock.advance(STALE_AFTER - 1);
  assert.deepEqual(dropped, []);
  await clock.advance(1);
  await room;
  assert.deepEqual(dropped, [["b", "overload"]]);
});
