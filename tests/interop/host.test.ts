/** Untidy hosts: what root finds at the state directory, another shell or none, and process 1. */
import assert from "node:assert/strict";
import { stopCleanly } from "../support/control.ts";
import { busyboxAs, mounted } from "../support/host.ts";
import { EXECUTABLE, MANDOS } from "../support/peers.ts";
import { attempt, exists, Process, run, until } from "../support/process.ts";
import { DAEMON_UID, site } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const key = newKey();
const clients = sectionFor("a", key);
const QUIET = ["--no-zeroconf", "--no-dbus"];

/** A site with no state directory, but what `script` makes in its directory. */
async function siteWith(script) {
  const place = site({ clients });
  const sh = (script) => run(["sh", "-ec", `umask 022; ${script}`], { cwd: place.directory });
  await sh(`rmdir state; ${script}`);
  const at = (path) => `${place.directory}/${path}`;
  return { ...place, sh, at, ownerOf: (path) => Deno.lstatSync(at(path)).uid };
}

const tryToStart = (place, ...args) =>
  attempt(["timeout", "60", MANDOS, ...place.flags, ...QUIET, "--foreground", ...args]);

Deno.test("a directory of root's with only our files is handed over, lost+found or not", async () => {
  const place = await siteWith(`mkdir state state/lost+found; cd state
    touch clients.json.format-1 clients.json.new audit.jsonl.1`);
  const stale = ["control", "console"].map((name) => `state/${name}`);
  await place.sh(
    stale.map((path) => `python3 -c 'import socket; socket.socket(socket.AF_UNIX).bind("${path}")'`)
      .join("\n"),
  );
  assert.doesNotMatch(await run([MANDOS, "--check", ...place.flags]), /cannot save/);
  await using server = await place.start();
  await stopCleanly(server);
  const owners = ["", "clients.json.format-1", "audit.jsonl.1", "lost+found"]
    .map((name) => place.ownerOf(`state/${name}`));
  assert.deepEqual(owners, [DAEMON_UID, DAEMON_UID, DAEMON_UID, 0]);
});

Deno.test("a directory with anything else in it is not", async () => {
  for (const other of ["touch control", "touch clients.conf", "ln -s ../mine audit.jsonl"]) {
    const place = await siteWith(`mkdir state; touch mine; cd state; ${other}`);
    await using _server = await place.start();
    assert.deepEqual([place.ownerOf("state"), place.ownerOf("mine")], [0, 0], other);
  }
});

Deno.test("root hands nothing over through a link at --statedir", async () => {
  const place = await siteWith("mkdir target; ln -s target state");
  {
    await using server = await place.start();
    assert.match(server.output, /state is a symbolic link, so \S+target is not handed over/);
    assert.equal(await fetchSecret(place.port, key), "secret of a");
    assert.equal(place.ownerOf("target"), 0);
  }
  await place.sh("chown -h _mandos target state");
  await using server = await place.start();
  await stopCleanly(server);
  assert.ok(exists(place.at("target/clients.json")));
});

Deno.test("root does nothing beyond a link that another user controls", async () => {
  const cases = [
    ["ln -s target state; chown -h _mandos state", "state"],
    ["ln -s target up; chown -h 1234 up", "up/new"],
    ["mkdir home; ln -s ../target home/up; chown 1234 home", "home/up/new/state"],
    ["ln -s target up; chown -h 1234 up; ln -s up ours", "ours/new"],
  ];
  for (const [script, path] of cases) {
    const place = await siteWith(`mkdir target; touch target/clients.json; ${script}`);
    const { code, stderr } = await tryToStart(place, "--no-restore", "--statedir", place.at(path));
    assert.equal(code, 1);
    assert.match(stderr, /^mandos: .* is a symbolic link that another user can change.*\n$/);
    assert.equal(await place.sh("find target -printf '%U %p,'"), "0 target,0 target/clients.json,");
  }
});

Deno.test("it makes the directory beyond a link of its own, and in a user's home", async () => {
  const place = await siteWith("mkdir target home; ln -s target up; chown 1234 home");
  for (const path of ["up/-a b/$(c)*", "home/state"]) {
    await using server = await place.start({ args: ["--statedir", place.at(path)] });
    await stopCleanly(server);
    const { uid, mode } = Deno.statSync(place.at(path));
    assert.deepEqual([uid, mode & 0o777], [DAEMON_UID, 0o700]);
  }
  assert.deepEqual([place.ownerOf("target/-a b"), place.ownerOf("home")], [0, 1234]);
});

Deno.test("root does not read what the daemon's user puts in place of the state", async () => {
  for (const name of ["clients.json", "clients.pickle"]) {
    for (const [make, reason] of [["ln -s ../private", /symbolic link/], ["mkfifo", /regular/]]) {
      const place = await siteWith(`mkdir state; echo hush >private; chmod 600 private
        ${make} state/${name}; chown -hR _mandos state`);
      const { code, stderr } = await tryToStart(place);
      assert.equal(code, 1);
      assert.match(stderr, reason);
    }
  }
});

Deno.test("root does not write its pid through a link", async () => {
  const place = await siteWith("echo mine >mine; ln -sf $PWD/mine /run/mandos.pid");
  await run([MANDOS, ...place.flags, ...QUIET]);
  const pid = Number(Deno.readTextFileSync("/run/mandos.pid"));
  assert.equal(Deno.readTextFileSync(place.at("mine")), "mine\n");
  Deno.kill(pid, "SIGTERM");
  await until("it to stop", () => !exists(`/proc/${pid}`));
});

Deno.test("with Busybox for a shell, a hung checker is ended with all that it started", async () => {
  const place = await siteWith("");
  place.write(
    "clients.conf",
    sectionFor("a", key, "checker = sleep 4321 & sleep 4321\ninterval = 1s"),
  );
  const sleepers = async () => (await attempt(["pgrep", "-cxf", "sleep 4321"])).stdout.trim();
  await using _shell = await busyboxAs(Deno.realPathSync("/bin/sh"));
  await using server = await place.start();
  await until("the checker", async () => await sleepers() === "2");
  await stopCleanly(server);
  await until("it to be ended", async () => await sleepers() === "0");
  assert.equal(place.ownerOf("state"), DAEMON_UID);
});

Deno.test("with no /bin/sh it says so", async () => {
  const place = site({ clients });
  await using _root = await mounted(
    `mkdir -p /run/bare; mount -t tmpfs tmpfs /run/bare; cd /run/bare; mkdir upper work
    mknod upper/sh c 0 0
    mount -t overlay -o lowerdir=/bin/,upperdir=upper,workdir=work overlay /bin/`,
    "/bin/",
    "/run/bare",
  );
  for (const mode of [[], ["--foreground"]]) {
    const { code, stderr } = await attempt([EXECUTABLE, ...place.flags, ...QUIET, ...mode]);
    assert.equal(code, 1);
    assert.match(stderr, /^mandos: Cannot run \/bin\/sh: there is none\..*\n$/m);
    assert.doesNotMatch(stderr, /^ +at /m);
  }
  const { code, stdout, stderr } = await attempt([EXECUTABLE, "--check", ...place.flags]);
  assert.equal(code, 1);
  assert.match(stdout + stderr, /Cannot run \/bin\/sh: there is none/);
  assert.doesNotMatch(stdout + stderr, /^ +at /m);
});

Deno.test("as process 1 it stays in the foreground, and obeys SIGTERM", async () => {
  for (const groups of ["--clear-groups", "--groups=0"]) {
    const place = site({ clients });
    await using container = new Process([
      ...["unshare", "--pid", "--fork", "--mount-proc", "--kill-child", "setpriv", groups],
      ...[MANDOS, ...place.flags, ...QUIET, "--debuglevel=INFO"],
    ]);
    await container.waitFor(/Now listening/);
    assert.equal(await fetchSecret(place.port, key), "secret of a");
    Deno.kill(Number(await run(["pgrep", "-P", `${container.pid}`])), "SIGTERM");
    assert.equal((await container.exited).code, 0);
    assert.match(container.output, /INFO: Stopped/);
  }
});
