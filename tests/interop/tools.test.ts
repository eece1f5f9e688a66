/** What mandos-ctl has beyond Debian's, through each transport, and which server it reaches. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { auditOf, ctl, dump, OUR_CTL, untilClient } from "../support/control.ts";
import { smallDisk } from "../support/host.ts";
import { EXECUTABLE } from "../support/peers.ts";
import { attempt, run, until } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const ASKS = "approval_delay = PT5M\napproved_by_default = no\napproval_duration = PT1M";
const tried = (...args) => attempt([...OUR_CTL, ...args]);
const namesIn = (table) =>
  table.trimEnd().split("\n").slice(1).map((row) => row.split(" ")[0]).join();
const only = async (state, ...names) => namesIn(await ctl("--only", state, ...names));

/** Runs a command that must succeed and print nothing, and gives its warnings. */
async function warnings(...args) {
  const { code, stdout, stderr } = await tried(...args);
  assert.deepEqual([code, stdout], [0, ""], stderr);
  return stderr;
}

for (
  const [transport, dbus, conf] of [["socket", false, ""], ["bus", true, "control_socket = none"]]
) {
  Deno.test(`through the ${transport} alone: selecting, warnings, overrides and one answer`, async () => {
    await using _bus = dbus ? await startBus() : undefined;
    const key = newKey();
    const place = site({
      server: conf,
      clients: sectionFor("asks", key, ASKS) + sectionFor("stolen", newKey()) +
        sectionFor("spare", newKey(), "enabled = no") + sectionFor("lost", newKey()) +
        sectionFor("sick", newKey(), "checker = false"),
    });
    await using _server = await place.start({ dbus });
    assert.match((await tried("--interval", "0", "-d", "sick")).stderr, /Nothing was changed/);
    assert.equal(await warnings("--disable", "stolen"), "");
    assert.match(
      await warnings("--timeout", "1", "lost"),
      /milliseconds.*locked out.*write 1s\n.*lost is locked out/,
    );
    await ctl("--start-checker", "sick");
    await untilClient("sick", "LastCheckerStatus", 1);
    assert.deepEqual(
      await Promise.all(
        ["enabled", "disabled", "timed-out", "failing", "asking", "overridden"].map((state) =>
          only(state)
        ),
      ),
      ["asks,sick", "stolen,spare,lost", "lost", "sick", "", "lost"],
    );
    assert.equal(await only("disabled", "lost", "asks"), "lost");
    assert.match((await tried("--reload")).stderr, /lost has run-time overrides.*timeout/);

    assert.equal(await warnings("--unset", "timeout", "--enable", "--only", "timed-out"), "");
    assert.deepEqual([await only("disabled"), await only("overridden")], ["stolen,spare", ""]);
    assert.match(await warnings("--enable", "--only", "timed-out"), /no client is timed-out/);
    assert.match(
      await warnings("--approve", "stolen", "sick"),
      /stolen is disabled.*\n.*sick is not asking/,
    );
    assert.match(
      await warnings("--enable", "--all"),
      /^.*stolen.*operator.*\n.*spare.*configuration.*\n$/,
    );
    await warnings("--unset", "all", "--all");
    assert.equal(await only("disabled"), "spare");

    const [thief, owner] = ["127.0.0.1", "::1"].map((host) => fetchSecret(place.port, key, host));
    await until(
      "both",
      async () => /127.0.0.1[^]*::1|::1[^]*127.0.0.1/.test(await ctl("--why", "asks")),
    );
    const wrong = await tried("--approve", "--from", "127.0.0.2", "asks");
    assert.deepEqual([wrong.code, /nothing was answered.*127.0.0.1/.test(wrong.stderr)], [1, true]);
    await warnings("--approve", "--from", "0::1", "asks");
    assert.deepEqual([await owner, await only("asking")], ["secret of asks", "asks"]);
    await warnings("--deny", "--from", "127.0.0.1", "asks");
    assert.equal(await thief, "");
    assert.equal(
      auditOf(place).find(({ event }) => event === "approved").uid,
      dbus ? 0 : undefined,
    );
  });
}

Deno.test("wrong combinations of the new options are usage errors", async () => {
  const lines = [
    "--only nonsense",
    "--from ::1 a",
    "-A --from host a",
    "-A --from ::1 a b",
    "-A --from ::1 --all",
    "--unset colour a",
    "--unset all",
    "--reload --only enabled",
    "--remembered a",
    "--forget a b",
    "-V --only enabled",
  ];
  for (const line of lines) assert.equal((await tried(...line.split(" "))).code, 2, line);
});

Deno.test("on a site with no clients.conf: reloading, names that are not loaded, remembered lock-outs", async () => {
  const key = newKey();
  const place = site();
  const file = (name) => join(place.configdir, name);
  await Deno.remove(file("clients.conf"));
  await Deno.mkdir(file("clients.d"));
  await using _server = await place.start();
  place.write("clients.d/a.conf", sectionFor("a", key));
  const early = await tried("--why", "a");
  assert.deepEqual([early.code, /not loaded. Run: mandos-ctl --reload/.test(early.stderr)], [
    1,
    true,
  ]);
  assert.equal((await tried("--why", "b")).stderr, 'mandos-ctl: Client not found on server: "b"\n');
  place.write("mandos.conf", "[DEFAULT]\nservicename = other\n");
  const reloaded = await tried("--reload");
  assert.deepEqual([reloaded.code, reloaded.stdout], [0, "added a\n"]);
  assert.match(reloaded.stderr, /mandos.conf has changed/);
  assert.equal((await tried("--reload", "--configdir", "/nonexistent")).code, 1);
  await run(["cp", "-a", place.configdir, "/run/staged"]);
  assert.match((await tried("--reload", "--configdir", "/run/staged")).stderr, /a restart reads/);
  await Deno.rename(place.configdir, "/run/away");
  assert.equal((await tried("--reload", "--configdir", place.configdir)).code, 1);
  await Deno.rename("/run/away", place.configdir);

  for (const handle of ["a", key.id.toLowerCase()]) {
    await ctl("--disable", "a");
    await Deno.rename(file("clients.d/a.conf"), file("a.conf"));
    await ctl("--reload");
    assert.match(await ctl("--remembered"), RegExp(`\na +${key.id} disabled by an operator`, "i"));
    const { code, stdout } = await tried("--why", "a");
    assert.deepEqual([code, /--forget a/.test(stdout)], [1, true]);
    await ctl("--forget", handle);
    assert.deepEqual([namesIn(await ctl("--remembered")), (await tried("--forget", handle)).code], [
      "",
      1,
    ]);
    await Deno.rename(file("a.conf"), file("clients.d/a.conf"));
    await ctl("--reload");
    assert.equal(await fetchSecret(place.port, key), "secret of a");
  }
});

Deno.test("when saving fails, every option is still carried out", async () => {
  const place = site({ clients: sectionFor("a", newKey()) });
  await using _disk = await smallDisk(place.statedir);
  await using _server = await place.start();
  await attempt(["dd", "if=/dev/zero", `of=${place.statedir}/filler`]);
  const host = "h".repeat(9000);
  const { code, stderr } = await tried("--host", host, "--disable", "a");
  assert.deepEqual([code, /not saved/.test(stderr)], [1, true]);
  assert.partialDeepStrictEqual(await dump(), { a: { Host: host, Enabled: false } });
});

Deno.test("of two servers, a tool reaches the one that was meant, and the trail keeps the uid", async () => {
  await using _bus = await startBus();
  const [first, second] = ["first", "second"].map((name) =>
    site({ clients: sectionFor(name, newKey()) })
  );
  second.write("mandos.conf", `[DEFAULT]\nstatedir = ${second.statedir}\n`);
  // The one that is not on the bus has the default socket.
  await using holder = await first.start();
  await using onBus = await second.start({ dbus: true });
  const at = (socket, ...args) => run([...OUR_CTL, ...args], { env: { MANDOS_SOCKET: socket } });
  assert.equal(namesIn(await ctl()), "second");
  await ctl("--disable", "--all");
  await at(join(second.statedir, "control"), "--enable", "--all");
  await at("/run/mandos/control", "--disable", "--all");
  const story = (place) => auditOf(place).map(({ event, client, uid }) => [event, client, uid]);
  assert.deepEqual(story(first), [["disabled", "first", undefined]]);
  assert.deepEqual(story(second), [["disabled", "second", 0], ["enabled", "second", 0]]);
  assert.equal(await ctl("--reload", "--configdir", first.configdir), "No changes\n");
  await assert.rejects(at("/run/nothing"), /Cannot reach the Mandos server at \/run\/nothing/);

  // With no bus, and the second one's mandos.conf in the usual place.
  const busless = () =>
    attempt([
      ..."unshare --mount sh -ec".split(" "),
      'mount -t tmpfs tmpfs /etc; cp -r "$0" /etc/mandos; exec "$@"',
      second.configdir,
      ...OUR_CTL,
    ], { env: { DBUS_SYSTEM_BUS_ADDRESS: "unix:path=/run/no-bus" } });
  assert.equal(namesIn((await busless()).stdout), "second");
  await onBus.stop();
  assert.match(
    (await busless()).stderr,
    /the one at \/run\/mandos\/control runs with .*MANDOS_SOCKET/,
  );

  await run(["cp", EXECUTABLE, "/run/mandos-ctl"]);
  const nobody = await attempt(["/run/mandos-ctl"], { uid: 65534, gid: 65534 });
  assert.deepEqual([nobody.code, /Run this as root/.test(nobody.stderr)], [1, true], nobody.stderr);
  await holder.stop();
  assert.match((await tried()).stderr, /No server answers at .* Start the server/);
});
