/**
 * What a stranger's input costs the server, in the CPU of unlocks. After `deno task compile`:
 *
 *     tests/support/sandbox.sh deno run -A tests/bench/hostile.ts [EXECUTABLE]
 */
import { concat, vector } from "../../lib/tls/codec.ts";
import { DRIPPED_HELLO, FALSE_RSA, modulusOf, rsaKey, showing } from "../support/bad-keys.ts";
import { COSTLY_PACKETS, SMALL_QUERY, startFlood } from "../support/dns.ts";
import { linkLocal, neighbour } from "../support/network.ts";
import { MANDOS } from "../support/peers.ts";
import { Process, sleep, until } from "../support/process.ts";
import { site } from "../support/site.ts";
import { extension, fetchSecret, newKey, sectionFor, visit } from "../support/tls-peer.ts";
import { figure, median, repeated, sum } from "./figures.ts";

const key = newKey();
const p384 = newKey("ec", { namedCurve: "P-384" }, "ECDSA-SECP384R1-SHA384");
const sections = [key, p384, FALSE_RSA.key].map((each, at) => sectionFor(`c${at}`, each));
const place = site({ clients: sections.join("") });
await using _cable = await neighbour("lan");
await linkLocal("eth0", "lan");
await using server = new Process([
  Deno.args[0] ?? MANDOS,
  ...place.flags,
  "--foreground",
  "--no-dbus",
]);
await until("the server", () => fetchSecret(place.port, key).catch(() => {}));
await sleep(8000); // Until it has announced itself, and settled.

/** Milliseconds so far, of all its threads and children. */
function cpu(pid = server.pid) {
  return sum([...Deno.readDirSync(`/proc/${pid}/task`)].map(({ name }) => {
    const read = (file) => Deno.readTextFileSync(`/proc/${pid}/task/${name}/${file}`).split(" ");
    return read("schedstat")[0] / 1e6 + sum(read("children").filter(Boolean).map(cpu));
  }));
}

async function cpuOf(work) {
  const before = cpu();
  await work();
  return cpu() - before;
}

const tryUnlock = async (script) =>
  await visit(await Deno.connect({ hostname: "::1", port: place.port }), script).catch(() => {});

/** After as many again to warm up. */
async function costOf(script, times) {
  const round = () => repeated(times, () => tryUnlock({ key, ...script }));
  await round();
  return await cpuOf(round) / times;
}

const unlock = await costOf({}, 1500);
const show = (what, result) => console.log(`| ${what} | ${result} |`);
const inUnlocks = (ms) => `${figure(ms / unlock)} unlocks`;
show("An unlock with Ed25519", figure(unlock, "ms"));

const VISITS = {
  "An unlock with P-384": { key: p384 },
  "A 14,700-byte ServerHello, its last 1,900 one to a record": DRIPPED_HELLO,
  "950 encrypted records of one byte": {
    bodies: { EncryptedExtensions: () => vector(2, extension(999, new Uint8Array(940))) },
    wire: ({ greeting, messages, plain, seal }) => [
      plain(greeting),
      ...[...messages[0]].map((byte) => seal(concat([byte]))),
    ],
  },
  "A retry for P-384, and then nothing": { retries: [{ groupId: 0x18 }], flight: ["Finished"] },
  "An 8,192-bit key that nobody enrolled": showing(rsaKey(modulusOf(8192), 3n), 0x0804),
  "A false signature for an enrolled 8,192-bit key": FALSE_RSA,
};
for (const [what, script] of Object.entries(VISITS)) {
  show(what, inUnlocks(await costOf(script, 60)));
}

for (const [what, packet] of Object.entries(COSTLY_PACKETS)) {
  const count = 40;
  const ms = await cpuOf(async () => {
    await (await startFlood("lan", [packet], { count, perSecond: 20 })).exited;
    await sleep(200);
  });
  show(`An mDNS packet with ${what}`, inUnlocks(ms / count));
}

/** Three seconds of unlocks, one every 50 ms, among whatever else goes on. */
async function meanwhile(what, who = key) {
  const began = performance.now();
  const times = [];
  const ms = await cpuOf(async () => {
    while (performance.now() < began + 3000) {
      const asked = performance.now();
      await tryUnlock({ key: who });
      times.push(performance.now() - asked);
      await sleep(50);
    }
  });
  const share = figure(100 * ms / (performance.now() - began));
  show(what, `${figure(median(times), "ms")} an unlock, ${share}% of a core`);
}

await meanwhile("Undisturbed");
for (const [what, packets] of [["small", [SMALL_QUERY]], ["9 KB", Object.values(COSTLY_PACKETS)]]) {
  await using _flood = await startFlood("lan", packets, { count: 50_000, perSecond: 10_000 });
  await meanwhile(`Among 10,000 ${what} mDNS packets a second`);
}
let forging = true;
const forgers = Array.from({ length: 50 }, async () => {
  for (let count = 0; forging && count < 200; count++) await tryUnlock(FALSE_RSA);
});
await sleep(500);
await meanwhile("Among 50 forgers of 8,192-bit signatures");
await meanwhile("The same, with P-384", p384);
forging = false;
await Promise.all(forgers);
