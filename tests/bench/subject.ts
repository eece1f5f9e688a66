/** A server under measurement, and the means of loading and observing it. */
import { Buffer } from "node:buffer";
import { createHash, createPrivateKey, createPublicKey } from "node:crypto";
import { join } from "node:path";
import { V8_FLAGS } from "../../packaging/compile.ts";
import { CACHE } from "../../packaging/tools.ts";
import { MANDOS, STOCK_SERVER } from "../support/peers.ts";
import { Process, run, sleep, until } from "../support/process.ts";
import { released } from "../support/released.ts";
import { FROM_SOURCE, serverOnBus, site, startBus } from "../support/site.ts";
import { bytesOf } from "../support/tls-peer.ts";
import { sum } from "./figures.ts";

const LOAD = join(CACHE, "load");
const METRICS = "127.0.0.1:9471";

const sha256 = (input) => createHash("sha256").update(input).digest();

/** The same in every run, so that a pickle can be kept. */
const keys = Array.from({ length: 10_000 }, (_, at) => {
  const seed = sha256(`machine ${at}`);
  const key = Buffer.concat([Buffer.from("302e020100300506032b657004220420", "hex"), seed]);
  const spki = createPublicKey(createPrivateKey({ key, type: "pkcs8", format: "der" })).export({
    type: "spki",
    format: "der",
  });
  return { seed, spki };
});
await Deno.writeFile(
  "/run/keys",
  Buffer.concat(keys.flatMap(({ spki, seed }) => [spki.subarray(-32), seed])),
);

export const SERVERS = {
  "Python": { program: STOCK_SERVER, slow: true },
  "2.1.0": { program: [released("2.1.0")] },
  "Ours": { program: [MANDOS] },
  "Ours, all on": {
    program: [MANDOS],
    server: `notify_command = true\nmetrics_address = ${METRICS}\n`,
    defaults: "allow_from = 192.0.2.0/24, ::1\n",
  },
  "Ours, from source": { program: FROM_SOURCE.toSpliced(2, 0, V8_FLAGS) },
};

/** Every machine has a loopback address of its own. Those beyond `keys` never boot. */
function sectionOf(at) {
  const spki = keys[at]?.spki ?? sha256(`${at}`);
  const secret = Buffer.alloc(28 * 32, spki.subarray(-32)).toString("base64").replace(
    /.{1,64}/g,
    "\n    $&",
  );
  const host = `127.${1 + (at >> 16)}.${at >> 8 & 255}.${at & 255}`;
  return `[m${at}]\nhost = ${host}\nkey_id = ${sha256(spki).toHex()}\nfingerprint = ${
    "0".repeat(40)
  }\nsecret =${secret}\n`;
}

async function metric(pattern) {
  const text = await (await fetch(`http://${METRICS}/metrics`)).text();
  return [...text.matchAll(pattern)].map((match) => Number(match[1]));
}

function readProc(path) {
  try {
    return Deno.readTextFileSync(`/proc/${path}`);
  } catch {
    return ""; // It has ended meanwhile.
  }
}

const statOf = (pid) => readProc(`${pid}/stat`).replace(/^.*\) /s, "").split(" ");

function family(root) {
  const pids = [...Deno.readDirSync("/proc")].map(({ name }) => name).filter((name) =>
    /^\d+$/.test(name)
  );
  const children = Map.groupBy(pids, (pid) => statOf(pid)[1]);
  const below = (pid) => [pid, ...(children.get(pid) ?? []).flatMap(below)];
  return below(`${root}`);
}

/** Processor time so far, in ticks: all of it, and what a hypervisor gave to other machines. */
export function processorTime() {
  const ticks = readProc("stat").split(/\s+/).slice(1, 9).map(Number);
  return { total: sum(ticks), stolen: ticks[7] };
}

/** Resolves once the server answers a version line with its ClientHello. */
async function greets(port, process) {
  for (;; await sleep(2)) {
    if (process.status) throw new Error(`The server ended:\n${process.output.slice(-2000)}`);
    try {
      using socket = await Deno.connect({ hostname: "::1", port });
      await socket.write(bytesOf("1\r\n"));
      if (await socket.read(new Uint8Array(1))) return;
    } catch {
      // It is not listening yet.
    }
  }
}

/**
 * Starts a server with `enrolled` clients, the default checker, a bus and a state directory on disk.
 * With 1,000 clients the Python server cannot keep up with its checks, and then unlocks nobody, so
 * its checks are then made rare.
 */
export async function start(
  { program, slow, server = "", defaults = "" },
  enrolled,
  { prefix = [], options = "", metrics, fileEach, pickle, rareChecks = slow && enrolled > 50 } = {},
) {
  if (rareChecks) defaults += "interval = P20D\ntimeout = P40D\n";
  const bus = await startBus();
  const sections = Array.from({ length: enrolled }, (_, at) => sectionOf(at));
  const place = site({
    server: metrics && !server ? `metrics_address = ${METRICS}\n` : server,
    clients: `[DEFAULT]\n${defaults}${options}${fileEach ? "" : sections.join("")}`,
  });
  await Deno.mkdir(join(place.configdir, "clients.d"));
  if (fileEach) sections.forEach((section, at) => place.write(`clients.d/m${at}.conf`, section));
  const statedir = await Deno.makeTempDir({ dir: "/var/tmp" });
  await Deno.chown(statedir, 64123, 64123);
  if (pickle) await Deno.copyFile(pickle, join(statedir, "clients.pickle"));
  const began = performance.now();
  const process = new Process([
    ...prefix,
    ...program,
    ...place.flags,
    "--statedir",
    statedir,
    "--foreground",
    "--no-zeroconf",
  ]);
  await greets(place.port, process);
  const startUp = performance.now() - began;
  await until("the bus", serverOnBus);
  const scraper = server &&
    setInterval(
      () => fetch(`http://${METRICS}/metrics`).then((reply) => reply.bytes()).catch(() => {}),
      15_000,
    );

  return {
    process,
    port: place.port,
    statedir,
    startUp,
    /** These two need `metrics`. */
    async checks() {
      const [passed, ...failed] = await metric(/^mandos_checks_total\S+ (\d+)/gm);
      return { passed, failed: sum(failed) };
    },
    disabled: async () => (await metric(/^mandos_client_enabled\S+ (0)/gm)).length,
    /** Bytes, to files and sockets alike. */
    written: () => Number(readProc(`${process.pid}/io`).match(/^wchar: (\d+)/m)[1]),
    /** Milliseconds, with those of its children, living and dead. */
    cpu: () =>
      10 * sum(family(process.pid).flatMap((pid) => statOf(pid).slice(11, 15).map(Number))),
    /** Proportional set size in MiB, with its children's. */
    memory: () =>
      sum(
        family(process.pid).map((pid) =>
          Number(readProc(`${pid}/smaps_rollup`).match(/^Pss: +(\d+)/m)?.[1] ?? 0)
        ),
      ) / 1024,
    peakMemory: () => Number(readProc(`${process.pid}/status`).match(/VmHWM:\s+(\d+)/)[1]) / 1024,
    zombies: () => family(process.pid).filter((pid) => statOf(pid)[0] === "Z"),

    async load(
      { inFlight = 1, unlocks, pause = 0, machines = Math.min(enrolled, unlocks, keys.length) },
    ) {
      const output = await run([
        LOAD,
        ...[place.port, "/run/keys", machines, inFlight, unlocks, pause].map(String),
      ]);
      const [seconds, ...times] = output.trim().split("\n").map(Number);
      const served = times.filter((time) => time >= 0);
      return { rate: served.length / seconds, times: served, lost: times.length - served.length };
    },

    async [Symbol.asyncDispose]() {
      clearInterval(scraper);
      for (const pid of family(process.pid)) await run(["sh", "-c", `kill -s KILL ${pid} || true`]);
      await Promise.all([process.exited, bus.stop()]);
      for (const directory of [statedir, place.directory]) {
        await Deno.remove(directory, { recursive: true });
      }
    },
  };
}
