/** Histories in which one server could let a stolen machine in, or keep a rightful one out. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { checksOf, firstCheck } from "../support/checks.ts";
import { loneServer, sideBySide, SIGHTED, sighted, untilPast } from "../support/cluster.ts";
import { stopCleanly } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { run, sleep, until } from "../support/process.ts";
import { DAEMON_UID, stateDisk } from "../support/site.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const test = sideBySide(6);
const web = await machine("alpha");
const webWith = (options = "checker = true") => `${web.section}\n${options}\n`;
const key = newKey();
const stateFile = ({ place }) => join(place.statedir, "clients.json");
const untilCause = (server, name) =>
  until(
    () => `${name} to be locked out:\n${server.process.output.slice(-2000)}`,
    () => server.cause(name),
  );

/** The limit counts threads too. Only the server's own user may set it without a capability. */
const limitProcesses = ({ process }, count) =>
  run(["prlimit", `--pid=${process.pid}`, `--nproc=${count}:`], {
    uid: DAEMON_UID,
    gid: DAEMON_UID,
  });

/** The last routine write comes after 30 seconds, and the runtime ends a thread after 10 idle. */
const IDLE = 50_000;

for (const when of ["before", "after"]) {
  test(`a process limit that comes ${when} a long idle time does not keep the state from being saved`, async () => {
    const rarely = "checker = true\ninterval = PT1H\ntimeout = P1D";
    await using server = loneServer(webWith(rarely) + sectionFor("stolen", key, rarely));
    await server.start();
    for (const name of [web.name, "stolen"]) {
      await server.act("check", name);
      await firstCheck(server.process, name);
    }
    if (when === "before") await limitProcesses(server, 1);
    await sleep(IDLE); // Asking the server anything would end its idleness.
    if (when === "after") await limitProcesses(server, 1);
    assert.equal(server.process.status, undefined, server.process.output);
    await server.ctl("--disable", "stolen");
    await server.boots(web);
    assert.equal((await server.api.status()).saved, true);
    await server.kill();
    await server.start();
    assert.deepEqual([await server.cause("stolen"), await server.serves(key)], ["operator", false]);
  });
}

test("a second power cut takes nothing from a machine that failed a check at its prompt", async () => {
  await using server = loneServer(webWith(sighted(20)));
  async function powerCutAfterSaving(status) {
    await until("the check to be saved", () => {
      const saved = Deno.readTextFileSync(stateFile(server));
      return saved.match(/"lastCheckerStatus":-?\d+/g).at(-1).endsWith(`:${status}`);
    });
    const deadline = await server.deadline(web.name);
    await server.kill();
    await untilPast(deadline);
  }
  server.sees(web.name);
  await server.start();
  await powerCutAfterSaving(0);
  server.losesSightOf(web.name);
  await server.start();
  await powerCutAfterSaving(1);
  await server.start();
  await server.boots(web);
});

test("nobody is locked out while the server cannot start processes for longer than the timeout", async () => {
  const names = Array.from({ length: 38 }, (_, at) => `c${at}`);
  const options = "checker = true\ninterval = PT5S\ntimeout = PT30S";
  const others = names.map((name) => sectionFor(name, newKey(), options));
  await using server = loneServer(webWith(options) + others.join(""));
  await server.start();
  const { process } = server;
  const everyone = [web.name, ...names];
  const allPass = () => everyone.every((name) => checksOf(process, name).at(-1) === "succeeded");
  await until("every check to pass", allPass);

  await limitProcesses(server, 1);
  await process.waitFor(/could not be started/);
  await untilPast(Date.now() + 1.5 * 30_000);
  assert.doesNotMatch(process.output, /Disabling/);
  assert.equal((await server.api.status()).counts.failing, 39);
  await server.boots(web);
  await limitProcesses(server, 10_000);
  await until("every check to pass again", allPass);
  await stopCleanly(process);
  assert.doesNotMatch(process.output, /Disabling/);
});

const DISK_FAULTS = {
  full: [(disk) => disk.fill(), (disk) => disk.free()],
  "read-only": [(disk) => disk.remount("ro"), (disk) => disk.remount("rw")],
};

for (const [fault, [spoil, mend]] of Object.entries(DISK_FAULTS)) {
  test(`restarts on a ${fault} disk give no reprieve to a machine that has timed out`, async () => {
    const server = loneServer(sectionFor("stolen", key, SIGHTED) + webWith(SIGHTED));
    await using disk = await stateDisk(server.place, "512k");
    await using _server = server;
    [web.name, "stolen"].forEach(server.sees);
    await server.start();
    for (const name of [web.name, "stolen"]) await firstCheck(server.process, name);
    await stopCleanly(server.process);
    await spoil(disk);
    server.losesSightOf("stolen");
    await server.start();
    await untilCause(server, "stolen");
    // A command returns after the writes before it, so the kill does not race with the lock's.
    assert.match((await server.tool("ctl", "--host", "h", web.name)).stderr, /was not saved/);

    for (const _ of [1, 2]) {
      await server.kill();
      await server.start();
      assert.equal(await server.serves(key), false);
      if (fault === "full") assert.ok(await server.cause("stolen"), "the reserve has the lock");
      await untilCause(server, "stolen");
      assert.equal(await firstCheck(server.process, web.name), "succeeded");
      await server.boots(web);
    }
    await mend(disk);
    await server.process.waitFor(/has been saved again/);
    await server.kill();
    await server.start();
    assert.equal(await server.serves(key), false);
  });
}

test("the key of a client that timed out with no section locks the section that is given it", async () => {
  const other = sectionFor("other", newKey());
  await using server = loneServer(sectionFor("stolen", key, SIGHTED) + other);
  server.sees("stolen");
  await server.start();
  await firstCheck(server.process, "stolen");
  server.losesSightOf("stolen");
  await server.process.waitFor(/Checker for stolen failed/);
  const deadline = await server.deadline("stolen");
  await server.reload(other);
  await untilPast(deadline);
  await server.reload(other + webWith());
  assert.match(await server.ctl("--remembered"), /stolen/);

  await server.reload(sectionFor("other", key) + webWith());
  assert.deepEqual([await server.serves(key), await server.cause("other")], [false, "timeout"]);
  await server.ctl("--enable", "other");
  assert.ok(await server.serves(key));
});

test("taking `enabled = False` out again does not lift an operator's lock", async () => {
  await using server = loneServer(sectionFor("stolen", key));
  await server.start();
  await server.ctl("--disable", "stolen");
  await server.reload(sectionFor("stolen", key, "enabled = False"));
  const said = await server.reload(sectionFor("stolen", key));
  assert.deepEqual([await server.serves(key), await server.cause("stolen")], [false, "operator"]);
  assert.match(said, /stolen.*operator/);
  await server.ctl("--enable", "stolen");
  assert.ok(await server.serves(key));
});

test("a cut character and zeros after the last line are dropped, and damage before them is refused", async () => {
  await using server = loneServer(sectionFor("stolen", key) + webWith());
  await server.start();
  await server.ctl("--disable", "stolen");
  await server.ctl("--host", "café", web.name);
  await server.kill();
  const whole = Buffer.from(Deno.readFileSync(stateFile(server)));
  const acknowledged = whole.subarray(0, whole.lastIndexOf("\n") + 1);
  const accent = acknowledged.lastIndexOf("é");
  const cutLine = acknowledged.subarray(acknowledged.lastIndexOf("\n", accent) + 1, accent + 1);
  const torn = Buffer.concat([acknowledged, cutLine, Buffer.alloc(300)]);

  Deno.writeFileSync(stateFile(server), torn);
  await server.start();
  assert.deepEqual([await server.serves(key), await server.cause("stolen")], [false, "operator"]);
  assert.equal((await server.api.client(web.name)).host, "café");
  await server.boots(web);
  await server.kill();

  const lock = torn.indexOf('"operator"');
  const damages = [
    Buffer.from(torn).fill(0, lock, lock + 8),
    Buffer.from(torn).fill("x", accent + 1, accent + 2),
    Buffer.from(acknowledged).fill("x", accent + 1, accent + 2),
  ];
  for (const damaged of damages) {
    Deno.writeFileSync(stateFile(server), damaged);
    await assert.rejects(server.start(), /Ended without[^]*clients\.json.*damaged/);
    assert.ok(damaged.equals(Deno.readFileSync(stateFile(server))));
  }
});

test("dropping a long timeout leaves a machine the time that its unlock gave it", async () => {
  await using server = loneServer(webWith("checker = false"));
  await server.start();
  await server.ctl("--timeout", "P8D", web.name);
  await server.boots(web);
  await server.process.waitFor(/Sent its secret/);
  const deadline = await server.deadline(web.name);
  await server.ctl("--unset", "timeout", web.name);
  assert.equal(await server.deadline(web.name), deadline);
  await server.boots(web);
});

test("a check of a timed-out client does not rewrite the reason for its lock-out", async () => {
  const checker = 'checker = test -e "$SIGHT"/m || { echo no route >&2; exit 3; }';
  await using server = loneServer(sectionFor("m", key, `${checker}\ninterval = 1s\ntimeout = 5s`));
  const reason = async () => (await server.tool("ctl", "--why", "m")).stdout.split("\n")[0];
  await server.start();
  await untilCause(server, "m");
  const first = await reason();
  assert.match(first, /timed out: no check has ever succeeded.*status 3 \(no route\)/);

  server.sees("m");
  await server.ctl("--start-checker", "m");
  await server.process.waitFor(/Checker for m succeeded/);
  assert.deepEqual([await reason(), await server.serves(key)], [first, false]);
  await stopCleanly(server.process);
  await server.start();
  assert.equal(await reason(), first);
});
