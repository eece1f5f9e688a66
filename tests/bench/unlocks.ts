/** What an unlock costs, alone and under load. Each but `rate` gives one server's rows. */
import { run, sleep } from "../support/process.ts";
import { bytesOf } from "../support/tls-peer.ts";
import { figure, losses, median, quantile, repeated, sum, timed } from "./figures.ts";
import { start } from "./subject.ts";

const RATE_ROUNDS = 9;

/** The servers take turns, so that a host whose speed drifts favours none of them. */
export async function rate(kinds) {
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

export async function idle(kind) {
  await using server = await start(kind, 50);
  await sleep(15_000);
  return { "Idle memory, 50 enrolled": figure(server.memory(), "MiB") };
}

export async function sizes(kind) {
  const rows = {};
  for (const enrolled of kind.slow ? [50, 1000] : [50, 1000, 10_000]) {
    const startUps = await repeated(2, async () => {
      await using server = await start(kind, enrolled);
      return server.startUp;
    });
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
}

export async function listing(kind) {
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
}

export async function storm(kind) {
  await using server = await start(kind, 10_000);
  const storm = await server.load({ inFlight: 128, unlocks: 10_000 });
  const peak = server.peakMemory();
  const stop = await timed(() => server.process.stop());
  return {
    "10,000 unlocking, 128 in flight": `${figure(10_000 / storm.rate, "s")}, ${storm.lost} lost`,
    "The same: peak memory": figure(peak, "MiB"),
    "The same: stopping": `${figure(stop, "ms")}, status ${server.process.status.code}`,
  };
}

export async function stalled(kind) {
  const rows = {};
  for (const descriptors of [1024, 16_384]) {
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
    rows[`2,000 stalled, ${figure(descriptors / 1024)}k descriptors: slowest unlock, growth`] = `${
      figure(quantile(honest.times, 1), "ms")
    }, ${figure(growth, "MiB")}${losses(honest)}`;
  }
  return rows;
}
