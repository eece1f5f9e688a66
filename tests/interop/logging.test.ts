/** What the server tells the journal, syslog and systemd, also when they are late, odd or stuck. */
import assert from "node:assert/strict";
import { stopCleanly } from "../support/control.ts";
import { busyboxAs, mounted, privateDev, receiverAt } from "../support/host.ts";
import { MANDOS } from "../support/peers.ts";
import { attempt, Process, run, until } from "../support/process.ts";
import { site } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const key = newKey();
const clients = sectionFor("a", key);

/** Starts a server without --debug, and waits until it tells systemd that it serves. */
async function start(place, { prefix = [], args = [], notify = "/run/notify" } = {}) {
  const systemd = await receiverAt(notify);
  const server = new Process(
    [...prefix, MANDOS, ...place.flags, "--no-zeroconf", "--no-dbus", "--foreground", ...args],
    { env: { NOTIFY_SOCKET: notify, WATCHDOG_USEC: "600000" } },
  );
  await systemd.waitFor(/READY=1/);
  return {
    server,
    systemd,
    async [Symbol.asyncDispose]() {
      await Promise.all([server.stop(), systemd.stop()]);
    },
  };
}

/** Has a warning logged, and returns a pattern for it. */
async function stranger(place) {
  const other = newKey();
  assert.equal(await fetchSecret(place.port, other), "");
  return `WARNING: Client not found for key ID ${other.id}`;
}

async function startJournal() {
  const settings = await mounted(
    `mkdir -p /run/systemd/journald.conf.d /run/log; mount -t tmpfs tmpfs /run/log
    printf '[Journal]\\nStorage=volatile\\nReadKMsg=no\\nAudit=\\nRateLimitBurst=0\\n' \\
      >/run/systemd/journald.conf.d/test.conf
    printf '%032d\\n' 1 >/run/machine-id; mount --bind /run/machine-id /etc/machine-id
    mount -t cgroup2 -o ro cgroup2 /sys/fs/cgroup`,
    "/sys/fs/cgroup",
    "/run/log",
    "/etc/machine-id",
  );
  const daemon = new Process(["/lib/systemd/systemd-journald"]);
  const read = async (...args) =>
    (await attempt(["journalctl", "-q", "-D", "/run/log/journal", ...args])).stdout;
  await until("the journal", async () => /Journal started/.test(await read()));
  return {
    daemon,
    read,
    shows: (pattern) => until(`${pattern}`, async () => (await read()).match(pattern)),
    async [Symbol.asyncDispose]() {
      await daemon.stop("SIGKILL");
      await Deno.remove("/run/systemd", { recursive: true });
      await settings[Symbol.asyncDispose]();
    },
  };
}

/** How often the server's threads have been found running, in twenty looks. It spins if always. */
async function timesRunning(pid) {
  let count = 0;
  for (let look = 0; look < 20; look++) {
    count += /^R/m.test(await run(["ps", "-L", "-o", "state=", "-p", `${pid}`]));
  }
  return count;
}

const LONG_NAME = "x".repeat(3900);
const UNLOCKS = 150;

/** Stops the log's reader, and logs more than its socket holds. The server must serve, and rest. */
async function assertUnharmedBy(reader, { server, systemd }, place) {
  reader.signal("SIGSTOP");
  for (let count = 0; count < UNLOCKS; count++) assert.ok(await fetchSecret(place.port, key));
  systemd.stdout = "";
  await systemd.waitFor(/WATCHDOG=1[^]*WATCHDOG=1/);
  await until("the server to rest", async () => await timesRunning(server.pid) < 10);
}

Deno.test("the journal shows unlocks and no checks, under one name, from when it starts", async () => {
  await using _dev = await privateDev();
  const place = site({ clients });
  await using running = await start(place);
  const early = await stranger(place);
  await running.server.waitFor(early);

  await using journal = await startJournal();
  assert.equal(await fetchSecret(place.port, key), "secret of a");
  await journal.shows(
    `:\\d\\d \\S+ mandos\\[${running.server.pid}\\]: NOTICE: Sent its secret to a`,
  );
  const warning = await stranger(place);
  await journal.shows(warning);
  assert.match(await journal.read("-p4", "-ocat", "SYSLOG_FACILITY=3"), RegExp(`^${warning}`, "m"));
  assert.doesNotMatch(await journal.read("-p4"), /Sent its secret/);
  // The line from before the journal started may still reach it, by way of `logger`.
  const lines = (await journal.read()).split("\n").filter((line) => !line.includes(early));
  assert.doesNotMatch(lines.join("\n"), /Checker|Mandos \[/);
});

Deno.test("with --debug, a journal that also has standard error gets each line once", async () => {
  await using _dev = await privateDev();
  await using journal = await startJournal();
  const place = site({ clients });
  const prefix = [
    "systemd-cat",
    "sh",
    "-c",
    'JOURNAL_STREAM=$(stat -Lc %d:%i /proc/$$/fd/2) exec "$0" "$@"',
  ];
  await using running = await start(place, { prefix, args: ["--debug"] });
  await stopCleanly(running.server);
  await journal.shows(/INFO: Stopped/);
  assert.equal((await journal.read()).match(/Now listening/g).length, 1);
});

Deno.test("a journal that stops reading costs nothing, and misses nothing", async () => {
  await using _dev = await privateDev();
  await using journal = await startJournal();
  const place = site({ clients: sectionFor(LONG_NAME, key) });
  await using running = await start(place, { args: ["--debuglevel=INFO"] });
  await assertUnharmedBy(journal.daemon, running, place);
  journal.daemon.signal("SIGCONT");
  await until(
    "all lines",
    async () => (await journal.read()).match(/Sent its secret/g)?.length === UNLOCKS,
  );
});

Deno.test("a syslog that stops reading costs nothing, and does not hold up a stop", async () => {
  await using _dev = await privateDev();
  await using syslog = await receiverAt("/dev/log");
  const place = site({ clients: sectionFor(LONG_NAME, key) });
  await using running = await start(place, { args: ["--debuglevel=INFO"] });
  await assertUnharmedBy(syslog, running, place);
  await run(["pgrep", "-x", "logger"]);
  await stopCleanly(running.server);
  await until("no logger", async () => (await attempt(["pgrep", "-x", "logger"])).code === 1);
});

Deno.test("a syslog is used whenever it is there, of either kind", async () => {
  await using _dev = await privateDev();
  const place = site({ clients });
  await using running = await start(place, { args: ["--servicename=B"] });
  const { server } = running;
  for (const kind of ["SOCK_DGRAM", "SOCK_STREAM"]) {
    await server.waitFor(await stranger(place));
    await using syslog = await receiverAt("/dev/log", kind);
    await syslog.waitFor(`<28>.* Mandos \\(B\\) \\[${server.pid}\\]: ${await stranger(place)}`);
  }
});

Deno.test("a syslog that is there gets all, and standard error nothing, also with Busybox", async () => {
  await using _dev = await privateDev();
  await using _logger = await busyboxAs("/usr/bin/logger");
  await using syslog = await receiverAt("/dev/log");
  const place = site({ clients });
  await using running = await start(place, { args: ["--debuglevel=WARNING"] });
  assert.equal(await fetchSecret(place.port, key), "secret of a");
  const warning = await stranger(place);
  await stopCleanly(running.server);
  await syslog.waitFor(`<28>.* Mandos \\[${running.server.pid}\\]: ${warning}`);
  assert.deepEqual([running.server.output, /NOTICE|INFO/.test(syslog.output)], ["", false]);
});

Deno.test("systemd hears from the process that it started, with a supplementary group too", async () => {
  for (const prefix of [[], ["setpriv", "--groups=4"]]) {
    await using running = await start(site({ clients }), { prefix });
    const { server, systemd } = running;
    await systemd.waitFor(/READY=1\nSTATUS=Now listening[^]*WATCHDOG=1/);
    await stopCleanly(server);
    await systemd.waitFor(/STOPPING=1/);
    const senders = new Set(systemd.output.match(/^from \d+/gm));
    assert.deepEqual([...senders], [`from ${server.pid}`]);
  }
});

Deno.test("systemd is notified at an abstract address", async () => {
  for (const prefix of [[], ["setpriv", "--groups=4"]]) {
    await using running = await start(site({ clients }), { prefix, notify: "@notify" });
    await running.systemd.waitFor(/WATCHDOG=1/);
    await stopCleanly(running.server);
    await running.systemd.waitFor(/STOPPING=1/);
    assert.doesNotMatch(running.server.output, /Cannot notify/);
  }
});
