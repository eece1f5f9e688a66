/** What a fleet costs all day: checks, changes and listings. Each gives one server's rows. */
import { join } from "node:path";
import { CACHE } from "../../packaging/tools.ts";
import { terminal } from "../support/control.ts";
import { attempt, exists, run, sleep } from "../support/process.ts";
import { figure, losses, median, quantile, repeated, timed } from "./figures.ts";
import { SERVERS, start } from "./subject.ts";

const SOAK_MINUTES = Number(Deno.env.get("MANDOS_SOAK_MINUTES") ?? 10);

/** Ten unlocks a second, for `minutes`. */
export async function watch(server, minutes) {
  const [times, memory, zombies] = [[], [], new Set()];
  const [cpuBefore, checksBefore] = [server.cpu(), await server.checks()];
  let lost = 0;
  const taken = await timed(() =>
    repeated(minutes, async () => {
      const load = await server.load({ unlocks: 600, pause: 100 });
      times.push(...load.times);
      lost += load.lost;
      memory.push(Math.round(server.memory()));
      const seen = server.zombies();
      await sleep(500); // Every checker is a zombie for an instant.
      for (const pid of server.zombies()) if (seen.includes(pid)) zombies.add(pid);
    })
  );
  const cores = (server.cpu() - cpuBefore) / taken;
  const checks = await server.checks();
  const failed = checks.failed - checksBefore.failed;
  return {
    outcome: `${await server
      .disabled()} disabled, ${failed} checks failed, ${zombies.size} zombies, ${
      figure(cores, "cores")
    }`,
    memory: `${memory.join(" ")} MiB`,
    unlocks: [0.5, 0.99].map((share) => figure(quantile(times, share), "ms")).join(", ") +
      losses({ lost }),
  };
}

/** All the server's CPU, and its children's, over the checks of `seconds` in which it does nothing else. */
export async function costOfCheck(server, seconds) {
  const before = await server.checks();
  const cpuBefore = server.cpu();
  await sleep(seconds * 1000);
  const cpu = server.cpu() - cpuBefore;
  const { passed, failed } = await server.checks();
  const failures = failed > before.failed ? `, ${failed - before.failed} failed` : "";
  return figure(cpu / (passed + failed - before.passed - before.failed), "ms") + failures;
}

export async function soak(server, label) {
  const { outcome, memory, unlocks } = await watch(server, SOAK_MINUTES);
  return {
    [`${label} for ${SOAK_MINUTES} minutes`]: outcome,
    "The same: memory each minute": memory,
    "The same: half, and 99%, of unlocks within": unlocks,
  };
}

export async function fping(kind) {
  await using server = await start(kind, 10_000, { metrics: true });
  await sleep(15_000);
  return { "10,000 checked by `fping`: CPU a check": await costOfCheck(server, 30) };
}

/** What an unlock takes when no checker is in its way. */
export async function unchecked(kind) {
  await using server = await start(kind, 10_000, { metrics: true, rareChecks: true });
  await sleep(5000);
  const { unlocks } = await watch(server, 3);
  return { "10,000 unchecked for 3 minutes: half, and 99%, of unlocks within": unlocks };
}

/** The default checker's work, in a form that no server can spare a shell or share. */
const SHELL_CHECKER = "fping -q -- %%(host)s || exit";

async function checkedByShell(kind, label, options = "") {
  await using server = await start(kind, 10_000, {
    metrics: true,
    options: `checker = ${SHELL_CHECKER}\n${options}`,
  });
  await sleep(5000);
  const { outcome, unlocks } = await watch(server, 3);
  return { [label]: outcome, "The same: half, and 99%, of unlocks within": unlocks };
}

export const shell = (kind) =>
  checkedByShell(kind, "10,000 checked by a shell command for 3 minutes");

/** Four times the checks, as a stand-in for a dearer command or a slower host. */
export const busyShell = (kind) =>
  checkedByShell(kind, "10,000 checked by it every 30 seconds", "interval = PT30S\n");

const quietly = (command) => ["sh", "-c", '"$@" >/dev/null', "sh", ...command];

export async function changes(kind) {
  await using server = await start(kind, 10_000, { rareChecks: true });
  await sleep(5000);
  const ctl = (...args) => timed(() => run(quietly([...kind.program, "ctl", ...args])));
  await ctl("--disable", "m1"); // From source, Deno adds to its code cache at the first call.
  // The bus is still being told of the clients for a while after the start.
  // An idle server still writes a few bytes a second, to wake its own threads.
  let before = -Infinity;
  while (before + 100 < (before = server.written())) await sleep(1000);
  await ctl("--disable", "m0");
  await sleep(1500);
  const written = server.written() - before;
  const [listing, reload] = [
    await repeated(5, () => ctl()),
    await repeated(5, () => ctl("--reload")),
  ];
  const disabling = await repeated(3, async () => {
    await ctl("--enable", "--all");
    await sleep(3000);
    return await ctl("--disable", "--all");
  });
  return {
    "10,000 enrolled: bytes written for one `--disable`": figure(written),
    "The same: `mandos-ctl`, listing": figure(median(listing), "ms"),
    "The same: `--reload`, nothing changed": figure(median(reload), "ms"),
    "The same: `--disable --all`": figure(median(disabling), "ms"),
  };
}

/** The Python server takes minutes to save it, and now and then crashes instead. */
async function pickleOf(enrolled) {
  const kept = join(CACHE, `bench-${enrolled}.pickle`);
  for (let tries = 0; !exists(kept); tries++) {
    if (tries === 5) throw new Error("The Python server never saved its state");
    await using server = await start(SERVERS.Python, enrolled);
    await sleep(3000);
    await server.process.stop();
    await Deno.copyFile(join(server.statedir, "clients.pickle"), kept).catch(() => {});
  }
  return kept;
}

export async function takeover(kind) {
  const pickle = await pickleOf(1000);
  await using server = await start(kind, 1000, { rareChecks: true, pickle });
  const first = await server.load({ unlocks: 1 });
  const all = await server.load({ unlocks: 1000, inFlight: 16 });
  const booted = server.startUp + first.times[0];
  return {
    "Importing 1,000 from a pickle: until a machine has booted": figure(booted / 1000, "s") +
      losses(first),
    "The same: until all have, if all ask at once": figure(booted / 1000 + 1000 / all.rate, "s") +
      losses(all),
  };
}

export async function large(kind) {
  const options = { rareChecks: true, fileEach: true };
  const tenth = await start(kind, 10_000, options);
  await tenth[Symbol.asyncDispose]();
  await using server = await start(kind, 100_000, options);
  await sleep(20_000);
  const memory = `${figure(server.memory())}, ${figure(server.peakMemory(), "MiB")}`;
  const outcome = async (work) => {
    let worked;
    const taken = await timed(async () => worked = await work());
    return worked ? figure(taken / 1000, "s") : "fails";
  };
  const ctl = (...args) =>
    outcome(async () => (await attempt(quietly([...kind.program, "ctl", ...args]))).code === 0);
  const [listing, reload] = [await ctl(), await ctl("--reload")];
  const monitor = await outcome(async () => {
    await using screen = await terminal([...kind.program, "monitor"].join(" "));
    return await screen.shows(/100,?000 clients/).catch(() => false);
  });
  return {
    "A file each in `clients.d`: start-up with 10,000, and 100,000": `${
      figure(tenth.startUp / 1000)
    }, ${figure(server.startUp / 1000, "s")}`,
    "100,000 enrolled: memory at rest, and its peak": memory,
    "The same: listing, reload, monitor": [listing, reload, monitor].join(", "),
    "The same: peak memory after those": figure(server.peakMemory(), "MiB"),
  };
}

export async function largeSoak(kind) {
  await using server = await start(kind, 100_000, { metrics: true, fileEach: true });
  return await soak(server, "100,000 checked by `fping`");
}
