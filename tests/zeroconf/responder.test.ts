import assert from "node:assert/strict";
import { linksOf } from "../../lib/zeroconf/links.ts";
import { instanceLabel } from "../../lib/zeroconf/records.ts";
import { Responder } from "../../lib/zeroconf/responder.ts";
import { FakeClock, recordingLog } from "../support/world.ts";

const TYPE = "_mandos._tcp.local";
const NAME = `Mandos.${TYPE}`;
const ASKER = { address: "fe80::99", port: 5353 };
const types = (records = []) => records.map(({ type }) => type).sort().join();

/** One link, on which every packet reaches every member, the sender too. */
function link() {
  const clock = new FakeClock();
  const members = new Set();
  const sent = [];
  const deliver = (packet, from = ASKER) => {
    const classed = (list) => list?.map((item) => ({ class: "IN", ...item }));
    const parts = ["questions", "answers", "authorities", "additionals"].map((
      part,
    ) => [part, classed(packet[part])]);
    for (const { hear } of members) hear({ ...packet, ...Object.fromEntries(parts) }, from);
  };
  const state = { connected: true, sendable: true };
  const join = (address) => {
    const { log, lines } = recordingLog();
    const responder = new Responder(
      "Mandos",
      1234,
      {
        links: () => Promise.resolve([{ name: "eth0", family: "IPv6", addresses: [address] }]),
        close: () => Promise.resolve(),
        open(_, listener) {
          members.add(listener);
          const send = (packet, peer) => {
            if (state.sendable) sent.push({ ...packet, peer, at: clock.now() });
            if (state.sendable && state.connected && !peer) {
              clock.at(
                clock.now() + 1,
                () => deliver(packet, { address, port: 5353 }),
              );
            }
            return Promise.resolve(state.sendable);
          };
          return { send, close: () => members.delete(listener) };
        },
      },
      clock,
      log,
    );
    return {
      responder,
      name: () => lines.findLast((line) => line.includes("announcing"))?.match(/"(.*)"/)[1],
    };
  };
  const ask = async (packet, from, wait = 600) => {
    sent.length = 0;
    deliver({ type: "query", ...packet }, from);
    await clock.advance(wait);
    return [...sent];
  };
  return { clock, sent, state, join, ask, deliver };
}

async function established() {
  const network = link();
  const server = network.join("fe80::1");
  await network.clock.advance(10_000);
  return { ...network, ...server };
}

Deno.test("it probes three times, announces, falls silent, and says goodbye", async () => {
  const { sent, responder, clock } = await established();
  await clock.advance(3_600_000);
  assert.deepEqual(sent.map(({ type, at }) => `${type} ${Math.round(at - sent[0].at)}`), [
    ...["query 0", "query 250", "query 500"],
    ...["response 750", "response 1750", "response 3750"],
  ]);
  assert.deepEqual([types(sent[0].authorities), types(sent[3].answers)], [
    "AAAA,SRV,TXT",
    "AAAA,PTR,PTR,SRV,TXT",
  ]);
  await responder.stop();
  assert.deepEqual(sent.at(-1).answers.map(({ ttl }) => ttl), [0, 0, 0, 0]);
});

Deno.test("probes that could not leave do not count", async () => {
  const { clock, state, sent, join } = link();
  state.sendable = false;
  join("fe80::1");
  await clock.advance(5000);
  state.sendable = true;
  await clock.advance(1100);
  assert.deepEqual(sent.map(({ type }) => type), ["query", "query", "query", "response"]);
});

Deno.test("answers: additional records, enumeration, denial, any case, and nothing for others", async () => {
  const { ask } = await established();
  const [browse] = await ask({ questions: [{ name: TYPE.toUpperCase(), type: "PTR" }] });
  assert.deepEqual([browse.answers[0].data, types(browse.additionals)], [NAME, "AAAA,SRV,TXT"]);
  const [all] = await ask({ questions: [{ name: "_services._dns-sd._udp.local", type: "PTR" }] });
  assert.equal(all.answers[0].data, TYPE);
  const [denial] = await ask({
    questions: [{ name: browse.additionals[0].data.target, type: "A" }],
  });
  assert.deepEqual(denial.answers[0].data.rrtypes, ["AAAA"]);
  assert.deepEqual(await ask({ questions: [{ name: "_http._tcp.local", type: "PTR" }] }), []);
  assert.deepEqual(await ask({ flags: 0x2800, questions: [{ name: TYPE, type: "PTR" }] }), []);
});

Deno.test("a known answer is not repeated, even if it comes in a second packet", async () => {
  const { ask } = await established();
  const questions = [{ name: TYPE, type: "PTR" }];
  const known = (ttl) => [{ name: TYPE, type: "PTR", ttl, data: NAME }];
  assert.deepEqual(await ask({ questions, answers: known(2250) }), []);
  assert.deepEqual(await ask({ questions, flags: 0x200 }, ASKER, 300), []);
  assert.deepEqual(await ask({ answers: known(4500) }), []);
  assert.equal((await ask({ questions, answers: known(2249) })).length, 1);
});

Deno.test("unicast and legacy queries get direct answers", async () => {
  const { ask, clock } = await established();
  const unicast = { questions: [{ name: NAME, type: "SRV", class: "UNKNOWN_32769" }] };
  assert.deepEqual((await ask(unicast)).map(({ peer }) => peer), [ASKER]);
  await clock.advance(30_000);
  assert.deepEqual((await ask(unicast)).map(({ peer }) => peer), [undefined]);
  const questions = [{ name: NAME, type: "SRV" }];
  assert.partialDeepStrictEqual(await ask({ id: 77, questions }, { ...ASKER, port: 4000 }), [
    { id: 77, questions, peer: { port: 4000 }, answers: [{ ttl: 10, flush: false }] },
  ]);
});

Deno.test("a flood of queries gets one multicast a second", async () => {
  const { ask } = await established();
  let answers = 0;
  for (let count = 0; count < 500; count++) {
    answers += (await ask({ questions: [{ name: TYPE, type: "PTR" }] }, ASKER, 10)).length;
  }
  assert.equal(answers, 5);
});

Deno.test("servers that start together end with different names", async () => {
  for (let round = 0; round < 20; round++) {
    const { clock, join } = link();
    const servers = ["fe80::1", "fe80::2", "fe80::3"].map(join);
    await clock.advance(20_000);
    assert.deepEqual(servers.map(({ name }) => name()).sort(), [
      "Mandos",
      "Mandos #2",
      "Mandos #3",
    ]);
  }
});

Deno.test("a conflict that appears later, when two networks are joined, is resolved too", async () => {
  const { clock, join, state, ask } = link();
  state.connected = false;
  const servers = ["fe80::1", "fe80::2"].map(join);
  await clock.advance(10_000);
  state.connected = true;
  await ask({ questions: [{ name: TYPE, type: "PTR" }] }, ASKER, 20_000);
  assert.deepEqual(servers.map(({ name }) => name()).sort(), ["Mandos", "Mandos #2"]);
});

Deno.test("a name with its number fits one label", () => {
  assert.equal(instanceLabel("é".repeat(40), 12), `${"é".repeat(29)} #12`);
});

Deno.test("each link gets only its own addresses, within the server's scope", () => {
  const interfaces = [["lo", "::1"], ["a", "fe80::1"], ["a", "2001:db8::1"], ["a", "192.0.2.1"], [
    "b",
    "fe80::2",
  ], ["b:1", "192.0.2.2"]]
    .map(([name, address]) => ({ name, address, family: address.includes(":") ? "IPv6" : "IPv4" }));
  const chosen = (listening, name = "") =>
    linksOf(interfaces, new Map(), { listening, interface: name }).map((each) =>
      `${each.name} ${each.addresses}`
    );
  assert.deepEqual(chosen("::"), ["a fe80::1", "b fe80::2"]);
  assert.deepEqual(chosen("::", "b"), ["b fe80::2"]);
  assert.deepEqual(chosen("0.0.0.0"), ["a 192.0.2.1", "b 192.0.2.2"]);
  assert.deepEqual(chosen("2001:db8::1"), ["a 2001:db8::1"]);
  assert.deepEqual(chosen("::ffff:192.0.2.2"), ["b 192.0.2.2"]);
  assert.deepEqual(chosen("::1"), []);
});
