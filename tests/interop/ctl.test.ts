/** Our mandos-ctl and Debian's, against our server and Debian's. */
import assert from "node:assert/strict";
import { dump, OUR_CTL, stopCleanly, untilClient } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { EXECUTABLE, STOCK_CTL } from "../support/peers.ts";
import { attempt, run, until } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const alpha = await machine("alpha");
const key = newKey();
const STILL = "interval = P20D\ntimeout = P40D\n";
const TOOLS = [["Debian's", STOCK_CTL], ["our", OUR_CTL]];

const COMMAND_LINES = [
  "",
  "--verbose",
  "-j",
  "2 1",
  "-v 1 1",
  "--dump 2",
  "nobody",
  "-V 1",
  "--is-enabled 2",
  "-V --all",
  "--enable nobody",
  "--enable",
  "--all",
  "-e -d 1",
  "-v -e 1",
  "-j -v",
  "-j -a",
  "-V 1 2",
  "-r -e 1",
  "--re",
  "--bogus",
  "--timeout",
  "-A -D 1",
  "--secret /nonexistent 1",
].map((line) => line.split(" ").filter(Boolean));

async function assertSameOutput() {
  for (const args of COMMAND_LINES) {
    const [theirs, ours] = await Promise.all(
      TOOLS.map(([, tool]) => attempt([...tool, ...args], { env: { LC_ALL: "C.UTF-8" } })),
    );
    assert.deepEqual([args, ours.code, ours.stdout], [args, theirs.code, theirs.stdout]);
  }
}

const ODD =
  sectionFor("2", newKey(), `${STILL}enabled = no\nhost = "é" 😀\\\x7f\nchecker = a\n  b`) +
  sectionFor("1", key, STILL);

Deno.test("both tools print the same bytes and exit the same, against the Python server", async () => {
  await using _bus = await startBus();
  await using server = await site({ clients: ODD }).startStock();
  await assertSameOutput();
  assert.match((await attempt([...OUR_CTL, "--why", "1"])).stderr, /is the Python one/);
  await server.stop();
});

Deno.test("and against ours, with names that the Python server cannot have", async () => {
  await using _bus = await startBus();
  const names = ["wéb 😀", "__proto__", "a.b", "a-b", "$(x)"];
  await using _server = await site({
    clients: ODD + names.map((name) => sectionFor(name, newKey(), STILL)).join(""),
  }).start({ dbus: true });
  await assertSameOutput();
  await Deno.symlink(EXECUTABLE, "/run/mandos-ctl");
  await run(["/run/mandos-ctl", "--disable", "a-b", "wéb 😀"]);
  const clients = await dump();
  assert.deepEqual(names.map((name) => clients[name].Enabled), [false, true, true, false, true]);
});

for (
  const [whose, tool, stock] of [[...TOOLS[0], false], [...TOOLS[1], false], [...TOOLS[1], true]]
) {
  Deno.test(`every option of ${whose} tool works on ${stock ? "the Python" : "our"} server`, async () => {
    await using _bus = await startBus();
    const asking =
      "checker = true\napproval_delay = PT1M\napproved_by_default = no\napproval_duration = PT1M\n";
    const place = site({ clients: sectionFor("a", key, STILL) + alpha.section + STILL + asking });
    await using server = await (stock ? place.startStock() : place.start({ dbus: true }));
    const tell = (...args) => run([...tool, ...args]);
    const changes = [
      [["--disable"], { Enabled: false }],
      [["--enable", "--bump-timeout"], { Enabled: true, LastCheckerStatus: 0 }],
      [["--timeout", "P22D", "--extended-timeout", "1h30m"], {
        Timeout: 22 * 864e5,
        ExtendedTimeout: 54e5,
      }],
      [["--host", "there", "--checker", "sleep 99", "--start-checker"], {
        Host: "there",
        Checker: "sleep 99",
        CheckerRunning: true,
      }],
      [["--stop-checker", "--deny-by-default"], {
        CheckerRunning: false,
        ApprovedByDefault: false,
      }],
      [["--approve-by-default", "--approval-delay", "5", "--approval-duration", "PT3S"], {
        ApprovedByDefault: true,
        ApprovalDelay: 5,
        ApprovalDuration: 3000,
      }],
      [["--checker", "true", "--interval", "P19D"], { Interval: 19 * 864e5 }],
    ];
    for (const [args, expected] of changes) {
      await tell(...args, "a");
      assert.partialDeepStrictEqual((await dump()).a, expected);
    }
    await Deno.writeTextFile("/run/secret", "a new secret");
    await tell("--secret", "/run/secret", "a");
    if (!stock) {
      assert.equal(await fetchSecret(place.port, key), "a new secret");
      // An unlock is saved within a second, and the kill below may come sooner.
      const path = `${place.statedir}/clients.json`;
      await until("a saved unlock", () => Deno.readTextFileSync(path).includes("lastUnlock"));
    }

    await using client = alpha.boot(place.port);
    await untilClient("alpha", "ApprovalPending", true);
    await tell("--deny", "alpha");
    await server.waitFor(/denied it|was not approved/);
    assert.equal(client.stdout, "");
    await tell("--approve", "--all");
    await client.waitFor(alpha.password);

    await tell("--remove", "--deny", "alpha");
    assert.deepEqual(Object.keys(await dump()), ["a"]);
    if (stock) return;
    const before = await dump();
    await server.stop("SIGKILL");
    await using again = await place.start({ dbus: true });
    const { LastCheckedOK: _, Expires: __, ...lasting } = before.a;
    assert.partialDeepStrictEqual(await dump(), { a: lasting });
    assert.deepEqual([Object.keys(await dump()), await fetchSecret(place.port, key)], [
      ["a"],
      "a new secret",
    ]);
    await stopCleanly(again);
  });
}

Deno.test("with no server or no bus, the tool says so and exits with 1", async () => {
  const complaint = async () => Object.values(await attempt(OUR_CTL)).join();
  assert.match(await complaint(), /^1,,mandos-ctl: Could not connect to the system bus/);
  await using _bus = await startBus();
  assert.match(await complaint(), /^1,,mandos-ctl: No Mandos server is on the system bus/);
});
