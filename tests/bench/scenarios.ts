/** The benchmark proper, which runs inside the sandbox and prints a Markdown table. */
import { dump } from "../support/control.ts";
import { run, sleep } from "../support/process.ts";
import { bytesOf } from "../support/tls-peer.ts";
import { processorTime, quantile, SERVERS, start, sum } from "./subject.ts";

const median = (numbers) => quantile(numbers, 0.5);
const figure = (value, unit = "") =>
  `${Number(value.toPrecision(3)).toLocaleString("en")} ${unit}`.trim();
const losses = ({ lost }) => lost > 0 ? `, ${lost} lost` : "";
const RATE_ROUNDS = 9;
const SOAK_MINUTES = 10;

async function repeated(times, measure) {
  const results = [];
  while (results.length < times) results.push(await measure());
  return results;
}

async function timed(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

/** The servers take turns, so that a host whose speed drifts favours none of them. */
async function rate(kinds) {
  await using stack = new AsyncDisposableStack();
  const runs = [];
  for (const kind of kinds) {
    const server = stack.use(await start(kind, 50));
    await sleep(3000);
    server.process.signal("SIGSTOP");
    runs.push({ server, unlocks: kind.slow ? 100 : 5000, rounds: [] });
  }
  for (let round = 0; round < RATE_ROUNDS; round++) {
    for (const { server, unlocks, rounds } of runs) {
      const cpuBefore = server.cpu();
      server.process.signal("SIGCONT");
      const { rate, lost } = await server.load({ inFlight: 4, unlocks });
      server.process.signal("SIGSTOP");
      rounds.push({ rate, lost, cpu: (server.cpu() - cpuBefore) / unlocks });
    }
  }
  return runs.map(({ rounds }) => {
    const all = (key) => rounds.map((round) => round[key]);
    return {
      "50 enrolled, 4 in flight: unlocks a second": figure(median(all("rate"))) +
        losses({ lost: sum(all("lost")) }),
      "The same: server CPU an unlock": figure(median(all("cpu")), "ms"),
    };
  });
}

/** Each measures one server, which runs alone, and gives rows by label. */
const ALONE = {
  async idle(kind) {
    await using server = await start(kind, 50);
    await sleep(15_000);
    return { "Idle memory, 50 enrolled": figure(server.memory(), "MiB") };
  },

  async sizes(kind) {
    const rows = {};
    for (const enrolled of kind.slow ? [50, 1000] : [50, 1000, 10_000]) {
      const startUps = await repeated(2, async () => {
        await using server = await start(kind, enrolled);
        return server.startUp;
      });
      // The soak has the same unlock with the checkers at work.
      await using server = await start(kind, enrolled, { rareChecks: true });
      await sleep(3000);
      const alone = await server.load({ unlocks: kind.slow ? 15 : 200, pause: 10 });
      rows[`Start-up, ${figure(enrolled)} enrolled`] = figure(
        median([...startUps, server.startUp]),
        "ms",
      );
      rows[`One unlock alone, ${figure(enrolled)} enrolled`] = figure(median(alone.times), "ms") +
        losses(alone);
    }
    return rows;
  },

  async listing(kind) {
    await using server = await start(kind, 1000);
    await sleep(3000);
    const member = "org.freedesktop.DBus.ObjectManager.GetManagedObjects";
    const list = () =>
      timed(() =>
        run([
          "sh",
          "-c",
          `dbus-send --system --print-reply --dest=se.recompile.Mandos / ${member} >/dev/null`,
        ])
      );
    const alone = median(await repeated(5, list));
    let loading = true;
    const load = server.load({ unlocks: kind.slow ? 5 : 500, pause: 5 }).finally(() =>
      loading = false
    );
    while (loading) await list();
    return {
      "Listing 1,000 clients over D-Bus": figure(alone, "ms"),
      "The slowest unlock during listings": figure(quantile((await load).times, 1), "ms") +
        losses(await load),
    };
  },

  async storm(kind) {
    if (kind.slow) return {};
    await using server = await start(kind, 10_000);
    const storm = await server.load({ inFlight: 128, unlocks: 10_000 });
    const peak = server.peakMemory();
    const stop = await timed(() => server.process.stop());
    return {
      "10,000 unlocking, 128 in flight": `${figure(10_000 / storm.rate, "s")}, ${storm.lost} lost`,
      "The same: peak memory": figure(peak, "MiB"),
      "The same: stopping": `${figure(stop, "ms")}, status ${server.process.status.code}`,
    };
  },

  async stalled(kind) {
    const rows = {};
    for (const descriptors of kind.slow ? [] : [1024, 16_384]) {
      await using server = await start(kind, 50, {
        prefix: ["prlimit", `--nofile=${descriptors}`],
      });
      await sleep(2000);
      const before = server.memory();
      // Each stops just short of the end of a record of the largest size.
      const opening = Uint8Array.of(
        ...bytesOf("1\r\n"),
        22,
        3,
        3,
        0x40,
        0,
        ...new Uint8Array(16_000),
      );
      const sockets = await repeated(2000, async () => {
        const socket = await Deno.connect({ hostname: "::1", port: server.port });
        await socket.write(opening);
        return socket;
      });
      const honest = await server.load({ unlocks: 20, pause: 50 });
      const growth = server.memory() - before;
      for (const socket of sockets) socket.close();
      rows[`2,000 stalled, ${figure(descriptors / 1024)}k descriptors: slowest unlock, growth`] =
        `${figure(quantile(honest.times, 1), "ms")}, ${figure(growth, "MiB")}${losses(honest)}`;
    }
    return rows;
  },

  async soak(kind) {
    if (!kind.server) return {}; // The server with everything on stands for both of ours.
    await using server = await start(kind, 10_000);
    const [times, memory, zombies] = [[], [], new Set()];
    const cpuBefore = server.cpu();
    let lost = 0;
    const taken = await timed(async () => {
      for (let minute = 0; minute < SOAK_MINUTES; minute++) {
        const load = await server.load({ unlocks: 600, pause: 100 });
        times.push(...load.times);
        lost += load.lost;
        memory.push(Math.round(server.memory()));
        const seen = server.zombies();
        await sleep(500); // Every checker is a zombie for an instant.
        for (const pid of server.zombies()) if (seen.includes(pid)) zombies.add(pid);
      }
    });
    const share = (server.cpu() - cpuBefore) / taken;
    const disabled = Object.values(await dump()).filter(({ Enabled }) => !Enabled).length;
    return {
      "10,000 checked by fping for 10 minutes": `${disabled} disabled, ${zombies.size} zombies, ${
        figure(share, "cores")
      }`,
      "The same: memory each minute": `${memory.join(" ")} MiB`,
      "The same: half, and 99%, of unlocks within":
        [0.5, 0.99].map((share) => figure(quantile(times, share), "ms")).join(", ") +
        losses({ lost }),
    };
  },
};

const oneByOne = (measure) => async (kinds) => {
  const columns = [];
  for (const kind of kinds) columns.push(await measure(kind));
  return columns;
};

const SCENARIOS = {
  rate,
  ...Object.fromEntries(Object.entries(ALONE).map(([name, measure]) => [name, oneByOne(measure)])),
};

const unknown = Deno.args.find((name) => !Object.hasOwn(SCENARIOS, name));
if (unknown) {
  throw new Error(`There is no scenario "${unknown}", only ${Object.keys(SCENARIOS).join(", ")}`);
}
const line = (cells) => console.log(`| ${cells.join(" | ")} |`);
line(["Work", ...Object.keys(SERVERS)]);
line(Array(Object.keys(SERVERS).length + 1).fill("---"));
for (const name of Deno.args.length > 0 ? Deno.args : Object.keys(SCENARIOS)) {
  const before = processorTime();
  const columns = await SCENARIOS[name](Object.values(SERVERS));
  for (const label of Object.keys(columns.at(-1))) {
    line([
      label,
      ...columns.map((rows) => rows[label] ?? "not run"),
    ]);
  }
  const after = processorTime();
  const stolen = (after.stolen - before.stolen) / (after.total - before.total);
  if (stolen >= 0.01) {
    console.error(`Other guests took ${figure(100 * stolen)}% of the processors during "${name}".`);
  }
}
