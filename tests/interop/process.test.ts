/** The server as a process: flags, users, signals and the background. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { assertBoots, processes, statusOf, stopCleanly } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { ip, linkLocal, neighbour, on } from "../support/network.ts";
import { EXECUTABLE, MANDOS } from "../support/peers.ts";
import { attempt, exists, Process, run, until } from "../support/process.ts";
import { DAEMON_UID, FROM_SOURCE, site } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const alpha = await machine("alpha");
const key = newKey();
const clients = sectionFor("a", key);
const QUIET = ["--no-zeroconf", "--no-dbus"];
const isRunning = (pid) => exists(`/proc/${pid}`);

function assertUnprivileged(pid) {
  for (const { name } of Deno.readDirSync(`/proc/${pid}/task`)) {
    const fields = ["Uid", "Gid", "Groups"].map((field) => statusOf(`${pid}/task/${name}`, field));
    assert.deepEqual(fields, [...Array(2).fill(Array(4).fill(DAEMON_UID).join("\t")), ""]);
  }
}

Deno.test("a wrong flag exits with 2 and the usage", async () => {
  const wrong = [["--bogus"], ["--port", "x"], ["--port=70000"], ["--debuglevel=loud"], ["--no"], [
    "--no-zeroconf",
  ], ["--priority=NONE"]];
  for (const args of wrong) {
    const { code, stderr } = await attempt([MANDOS, "--configdir=/nonexistent", ...args]);
    assert.deepEqual([code, stderr.slice(0, 13)], [2, "usage: mandos"], args.join());
  }
  assert.match(await run([MANDOS, "--vers"]), /^mandos \d+\.\d+\.\d+(\+offline)?\n$/);
});

Deno.test("help, usage and errors have no escape codes in a pipe, without NO_COLOR too", async () => {
  for (const command of [[], ["ctl"], ["monitor"]]) {
    for (const flag of ["--help", "--bogus"]) {
      const { stdout, stderr } = await attempt(["env", "-i", MANDOS, ...command, flag]);
      assert.match(stdout + stderr, /^usage: mandos/);
      assert.ok(!(stdout + stderr).includes("\x1b"), [...command, flag].join());
    }
  }
});

Deno.test("it goes to the background, sheds root's groups, and writes its pid", async () => {
  const place = site({ clients: alpha.section });
  await run(["setpriv", "--groups=0,4", MANDOS, ...place.flags, ...QUIET], {
    env: { LD_LIBRARY_PATH: "/nowhere" },
  });
  const pid = Number(await Deno.readTextFile("/run/mandos.pid"));
  assertUnprivileged(pid);
  assert.deepEqual([await processes(place.configdir), await Deno.readLink(`/proc/${pid}/cwd`)], [[
    `${pid}`,
  ], "/"]);
  await assertBoots(alpha, place.port);

  const second = await attempt([MANDOS, ...place.flags, ...QUIET, "--port=1234"]);
  assert.deepEqual([second.code, Number(await Deno.readTextFile("/run/mandos.pid"))], [1, pid]);
  assert.match(second.stderr, /Another Mandos server is using the state directory/);
  Deno.kill(pid, "SIGTERM");
  await until("it to stop", () => !isRunning(pid));
});

Deno.test("in the foreground it is unprivileged in every thread, and any stop signal saves", async () => {
  for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"]) {
    const place = site({ clients });
    await using server = await place.start({ args: ["--port=999"] });
    assertUnprivileged(server.pid);
    assert.equal(await fetchSecret(999, key), "secret of a");
    await stopCleanly(server, signal);
    const path = join(place.statedir, "clients.json");
    assert.match(await Deno.readTextFile(path), /lastUnlock/);
    assert.equal(Deno.statSync(path).mode & 0o777, 0o600);
  }
});

Deno.test("in the foreground too, root's groups do not reach the server", async () => {
  for (const signal of ["SIGTERM", "SIGKILL"]) {
    const place = site({ clients });
    await using relay = await place.start({ program: ["setpriv", "--groups=0,4", MANDOS] });
    const pid = Number(relay.output.match(/\[(\d+)\]/)[1]);
    assertUnprivileged(pid);
    assert.match(statusOf(relay.pid, "Uid"), /^64123/);
    assert.equal((await relay.stop(signal)).success, signal === "SIGTERM");
    await until("the server to follow", () => !isRunning(pid));
  }
});

Deno.test("started as another user it just runs, and as root it makes its state directory", async () => {
  const place = site({ clients });
  await run(["sh", "-ec", `cp "$0" /run/program; chown -R 1234 ${place.directory}`, EXECUTABLE]);
  const program = ["setpriv", "--reuid=1234", "--regid=1234", "--clear-groups", "/run/program"];
  await using server = await place.start({ program });
  assert.deepEqual([await fetchSecret(place.port, key), statusOf(server.pid, "Uid").slice(0, 4)], [
    "secret of a",
    "1234",
  ]);

  await using _other = await site({ clients }).start({ args: ["--statedir=/run/new/state"] });
  assert.equal(Deno.statSync("/run/new/state/clients.json").uid, DAEMON_UID);
});

Deno.test("a bad file or a busy port stops start-up with its cause, and nothing is lost", async () => {
  const refuses = async (place, pattern) => {
    for (const mode of [[], ["--foreground"]]) {
      const { code, stderr } = await attempt([MANDOS, ...place.flags, ...QUIET, ...mode]);
      assert.equal(code, 1);
      assert.match(stderr, pattern);
      assert.match(stderr, /^mandos: [^\n]*\n$/);
    }
  };
  await refuses(
    site({ clients: `${clients}timeout = 5` }),
    /clients.conf, line \d+, section \[a\], option "timeout"/,
  );
  await refuses(site({ server: "restore = perhaps" }), /mandos.conf, line 2/);
  const place = site({ clients });
  {
    using _taken = Deno.listen({ hostname: "::", port: place.port });
    await refuses(place, /port \d+: Address already in use/);
  }
  const path = join(place.statedir, "clients.json");
  for (const content of ["", '{"version":9}', '{"version":1,"sav']) {
    await Deno.writeTextFile(path, content);
    await refuses(place, /clients.json.*--no-restore/);
    assert.equal(await Deno.readTextFile(path), content);
  }
  await using _server = await place.start({ args: ["--no-restore"] });
  assert.deepEqual([
    await fetchSecret(place.port, key),
    await Deno.readTextFile(`${path}.discarded`),
  ], ["secret of a", '{"version":1,"sav']);
});

Deno.test("--address and --no-ipv6", async () => {
  const cases = [[[], true, true], [["--no-ipv6"], false, true], [["-a", "::1"], true, false], [
    ["-a", "::FFFF:127.0.0.1"],
    false,
    true,
  ]];
  for (const [args, ...expected] of cases) {
    const place = site({ clients });
    await using _server = await place.start({ args });
    const served = ["::1", "127.0.0.1"].map((host) =>
      fetchSecret(place.port, key, host).then(Boolean, () => false)
    );
    assert.deepEqual(await Promise.all(served), expected, args.join());
  }
});

Deno.test("--interface", async () => {
  await using _cable = await neighbour("lan", { up: false });
  const place = site({ clients: clients + alpha.section });
  {
    await using server = await place.start({ args: ["-i", "nosuch"] });
    assert.match(server.output, /ERROR: Interface nosuch does not exist/);
    assert.equal(await fetchSecret(place.port, key), "secret of a");
  }
  // At first the interface has no carrier and no address.
  for (const addressed of [false, true]) {
    await using _server = await place.start({
      args: ["-i", "lan", ...addressed ? ["-a", await linkLocal("lan")] : []],
    });
    assert.equal(await fetchSecret(place.port, key).catch(() => ""), "");
    await ip("-n lan link set dev eth0 up");
    const where = [
      `--connect=${await linkLocal("lan")}:${place.port}`,
      "--interface=eth0",
      "--retry=0.3",
    ];
    await using client = new Process(on("lan", [...alpha.command, ...where]));
    await client.waitFor(alpha.password);
  }
});

Deno.test("--socket serves on an inherited socket, which checkers do not get", async () => {
  const inheriting = (fd) => [
    "/usr/bin/python3",
    "-c",
    `import os, socket, sys
s = socket.create_server(("::1", 4444), family=socket.AF_INET6); os.dup2(s.fileno(), ${fd})
os.execv(sys.argv[1], sys.argv[1:])`,
  ];
  for (const fd of [0, 7]) {
    const checker = "checker = ! ls -l /proc/self/fd/ | grep socket\ninterval = 1s\n";
    const place = site({ clients: alpha.section + checker });
    await using server = await place.start({
      program: [...inheriting(fd), ...FROM_SOURCE],
      args: [`--socket=${fd}`],
    });
    await assertBoots(alpha, 4444);
    assert.match((await server.waitFor(/Checker for alpha \w+/))[0], /succeeded/);
    await stopCleanly(server);
  }
  const { code, stderr } = await attempt([
    MANDOS,
    ...site().flags,
    ...QUIET,
    "--foreground",
    "--socket=99",
  ]);
  assert.equal(code, 1);
  assert.match(stderr, /\+offline build cannot use --socket|Cannot listen on descriptor 99/);
});
