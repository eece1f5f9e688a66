import assert from "node:assert/strict";
import { ownChannel } from "../../lib/zeroconf/own-channel.ts";
import { decodePacket, encodePacket, RESPONSE } from "../../lib/zeroconf/packet.ts";
import { instanceLabel } from "../../lib/zeroconf/records.ts";
import { Responder } from "../../lib/zeroconf/responder.ts";
import { COSTLY_PACKETS } from "../support/dns.ts";
import { FakeClock, recordingLog } from "../support/world.ts";

const SERVICE = "_mandos._tcp.local";
const NAME = "Mandos._mandos._tcp.local";
const ASKER = { address: "fe80::99", port: 5353 };
const BROWSE = { questions: [{ name: SERVICE, type: "PTR" }] };
const types = (records = []) => records.map(({ type }) => type).sort().join();
const kind = ({ flags }) => flags & RESPONSE ? "response" : "query";

/** One link, on which every packet reaches every member, the sender too. */
function link() {
  const clock = new FakeClock();
  const members = new Set();
  const sent = [];
  const deliver = (packet, from = ASKER) => {
    const bytes = packet instanceof Uint8Array ? packet : encodePacket(packet);
    const decoded = decodePacket(bytes);
    if (decoded) { for (const { hear } of members) hear(decoded, from); }
  };
  const state = { connected: true, sendable: true };
  const join = (address, routed = []) => {
    const { log, lines } = recordingLog();
    const responder = new Responder(
      "Mandos",
      1234,
      {
        survey: () =>
          Promise.resolve(
            state.whyNone
              ? { links: [], whyNone: state.whyNone }
              : { links: [{ name: "eth0", family: "IPv6", addresses: [address], routed }] },
          ),
        close: () => Promise.resolve(),
        open: (_, onClosed) =>
          ownChannel(
            (listener) => {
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
            onClosed,
            clock,
          ),
      },
      clock,
      log,
    );
    return {
      responder,
      warnings: () => lines.filter((line) => line.startsWith("WARNING")),
      name: () => lines.findLast((line) => line.includes("announcing"))?.match(/"(.*)"/)[1],
    };
  };
  const ask = async (packet, from, wait = 600) => {
    sent.length = 0;
    deliver(packet, from);
    await clock.advance(wait);
    return [...sent];
  };
  return { clock, sent, state, join, ask, members };
}

async function established() {
  const network = link();
  const server = network.join("fe80::1");
  await network.clock.advance(10_000);
  return { ...network, ...server };
}

Deno.test("it probes three times, clears old caches, announces, falls silent, and says goodbye", async () => {
  const { sent, responder, clock } = await established();
  await clock.advance(3_600_000);
  assert.deepEqual(sent.map((each) => `${kind(each)} ${Math.round(each.at - sent[0].at)}`), [
    ...["query 0", "query 250", "query 500"],
    ...["response 750", "response 2250", "response 3250", "response 5250"],
  ]);
  assert.deepEqual([types(sent[0].authorities), types(sent[4].answers)], [
    "AAAA,SRV,TXT",
    "AAAA,PTR,PTR,SRV,TXT",
  ]);
  assert.deepEqual(sent[3].answers.map((each) => `${each.type} ${each.ttl}`), [
    "PTR 0",
    "SRV 120",
    "TXT 4500",
    "AAAA 120",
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
  assert.deepEqual(sent.map(kind), ["query", "query", "query", "response"]);
});

Deno.test("answers: additional records, enumeration, denial, any case, and nothing for others", async () => {
  const { ask } = await established();
  const [browse] = await ask({ questions: [{ name: SERVICE.toUpperCase(), type: "PTR" }] });
  assert.deepEqual([browse.answers[0].data, types(browse.additionals)], [NAME, "AAAA,SRV,TXT"]);
  const [all] = await ask({
    questions: [{ name: "_services._dns-sd._udp.local", type: "PTR" }],
  });
  assert.equal(all.answers[0].data, SERVICE);
  const [denial] = await ask({
    questions: [{ name: browse.additionals[0].data.target, type: "A" }],
  });
  const wire = encodePacket({ answers: denial.answers }).toHex();
  assert.ok(wire.endsWith("6c6f63616c00000400000008"), wire); // "local", then bit 28 alone: AAAA.
  assert.deepEqual(
    await ask({ questions: [{ name: "_http._tcp.local", type: "PTR" }] }),
    [],
  );
  assert.deepEqual(
    await ask({ flags: 0x2800, questions: [{ name: SERVICE, type: "PTR" }] }),
    [],
  );
});

Deno.test("a known answer is not repeated, even if it comes in a second packet", async () => {
  const { ask } = await established();
  const questions = [{ name: SERVICE, type: "PTR" }];
  const known = (ttl) => [{ name: SERVICE, type: "PTR", ttl, data: NAME }];
  assert.deepEqual(await ask({ questions, answers: known(2250) }), []);
  assert.deepEqual(await ask({ questions, flags: 0x200 }, ASKER, 300), []);
  assert.deepEqual(await ask({ answers: known(4500) }), []);
  assert.equal((await ask({ questions, answers: known(2249) })).length, 1);
});

Deno.test("unicast and legacy queries get direct answers", async () => {
  const { ask, clock } = await established();
  const unicast = encodePacket({ questions: [{ name: NAME, type: "SRV" }] });
  unicast[unicast.length - 2] |= 0x80; // The top bit of the question's class.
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
    answers += (await ask({ questions: [{ name: SERVICE, type: "PTR" }] }, ASKER, 10)).length;
  }
  assert.equal(answers, 5);
});

Deno.test("servers that start together end with different names", async () => {
  for (let round = 0; round < 20; round++) {
    const { clock, join } = link();
    const servers = ["fe80::1", "fe80::2", "fe80::3"].map((address) => join(address));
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
  const servers = ["fe80::1", "fe80::2"].map((address) => join(address));
  await clock.advance(10_000);
  state.connected = true;
  await ask({ questions: [{ name: SERVICE, type: "PTR" }] }, ASKER, 20_000);
  assert.deepEqual(servers.map(({ name }) => name()).sort(), ["Mandos", "Mandos #2"]);
});

Deno.test("a name with its number fits one label", () => {
  assert.equal(instanceLabel("é".repeat(40), " #12"), `${"é".repeat(29)} #12`);
});

Deno.test("the pointer stays unsaid until caches have dropped it, whoever asks", async () => {
  const { clock, sent, join, ask } = link();
  const { responder } = join("fe80::1");
  while (sent.length < 4) await clock.advance(1);
  assert.deepEqual(await ask({ questions: [{ name: SERVICE, type: "PTR" }] }, ASKER, 1490), []);
  assert.deepEqual(responder.links, []);
  await clock.advance(20);
  assert.deepEqual([sent[0].answers[0].data, responder.links], [NAME, ["eth0"]]);
});

Deno.test("the largest queries get one answer, and a flood gets one a second unasked", async () => {
  const { ask, clock, sent, members } = await established();
  const answered = [];
  for (const bytes of Object.values(COSTLY_PACKETS)) {
    answered.push((await ask(bytes, ASKER, 2000)).length);
  }
  assert.deepEqual(answered, [1, 0, 0, 0, 0]);
  for (let turn = 0; turn < 29; turn++) {
    for (const { flooded } of members) flooded();
    await clock.advance(100);
  }
  assert.deepEqual(sent.map(({ answers }) => answers[0].data), [NAME, NAME, NAME]);
});

Deno.test("it warns once whenever it is left with nowhere to announce", async () => {
  const { clock, state, warnings, responder } = await established();
  const steps = [{ whyNone: "A" }, { whyNone: "" }, { whyNone: "A" }, {
    whyNone: "",
    sendable: false,
  }];
  for (const step of steps) {
    Object.assign(state, step);
    await clock.advance(60_000);
    assert.equal(responder.links.length, step === steps[1] ? 1 : 0);
  }
  assert.deepEqual(warnings().map((line) => line.split(": ").at(-1)), [
    "A",
    "A",
    "probing does not finish on eth0",
  ]);
});

Deno.test("a routed address has a name of its own, which is told after the main name", async () => {
  const { clock, sent, join, ask } = link();
  join("fe80::1", ["2001:db8::1"]);
  await clock.advance(20_000);
  const told = (packets) =>
    packets.filter(({ answers }) => answers?.[0].ttl > 0).map(({ answers, additionals }) => {
      const addresses = [...answers, ...additionals].filter(({ type }) => type === "AAAA");
      return `${answers[0].data}: ${addresses.map(({ data }) => data)}`;
    });
  const expected = [`${NAME}: fe80::1`, `Mandos at 2001:db8::1.${SERVICE}: 2001:db8::1`];
  assert.deepEqual([...new Set(told(sent))], expected);
  await ask(BROWSE, ASKER, 7000);
  const answers = await ask(BROWSE, ASKER, 3000);
  assert.deepEqual(told(answers), expected);
  assert.ok(answers[1].at - answers[0].at > 1000);
});

Deno.test("machines that the main name serves hear of no routed name", async () => {
  const { clock, join, ask } = link();
  join("fe80::1", ["2001:db8::1"]);
  await clock.advance(20_000);
  const namesTold = async (address, wait = 2000) =>
    (await ask(BROWSE, { address, port: 5353 }, wait)).map(({ answers }) => answers[0].data);
  for (let boot = 0; boot < 2; boot++) {
    for (const address of ["fe80::a", "fe80::b", "fe80::c", "fe80::d"]) {
      assert.deepEqual(await namesTold(address), [NAME]);
      assert.deepEqual(await namesTold(address), [NAME]);
    }
    await clock.advance(3_600_000);
  }

  // Forged queriers must neither fill the memory nor hide the name from a reflector.
  for (let each = 0; each < 17_000; each++) await namesTold(`fe80::1:${each.toString(16)}`, 0);
  await clock.advance(10_000);
  assert.equal((await namesTold("fe80::e")).length, 2);
});

Deno.test("a conflict renames only the name that it is about", async () => {
  const { clock, join, ask } = link();
  join("fe80::1", ["2001:db8::1", "fd00::1"]);
  await clock.advance(10_000);
  join("fe80::2", ["2001:db8::1", "fd00::2"]);
  await clock.advance(30_000);
  await ask(BROWSE, ASKER, 7000);
  const answers = await ask(BROWSE, ASKER, 3000);
  assert.deepEqual(answers.map(({ answers }) => answers[0].data.split("._")[0]).sort(), [
    ...["Mandos", "Mandos #2", "Mandos at 2001:db8::1", "Mandos at 2001:db8::1 #2"],
    ...["Mandos at fd00::1", "Mandos at fd00::2"],
  ]);
});
