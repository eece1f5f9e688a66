/** The server beside a real Avahi that wants the mDNS port to itself. */
import assert from "node:assert/strict";
import { stopCleanly } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import {
  assertFinds,
  browse,
  configureAvahi,
  ip,
  linkLocal,
  neighbour,
  on,
  startAvahi,
} from "../support/network.ts";
import { MANDOS } from "../support/peers.ts";
import { Process, run, until } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";

const EXCLUSIVE = "disallow-other-stacks=yes";
const alpha = await machine("alpha");
const check = (...flags) => run([MANDOS, "--check", ...site().flags, ...flags]);

/** Without `dbus`, the server has --no-dbus. */
async function start(options) {
  const place = site({ clients: alpha.section });
  return Object.assign(await place.start({ zeroconf: true, ...options }), { port: place.port });
}

/** A bus, and a link on which the machine has only a link-local address. */
async function network() {
  const stack = new AsyncDisposableStack();
  stack.use(await startBus());
  stack.use(await neighbour("lan"));
  await ip("address add 192.0.2.1/24 dev lan");
  await linkLocal("lan");
  return stack;
}

/** Avahi goes on without a family whose port it cannot bind, so its log is what tells. */
async function startExclusiveAvahi(options) {
  const avahi = await startAvahi(undefined, options);
  assert.doesNotMatch(avahi.output, /bind\(\) failed|Failed to create/);
  return avahi;
}

/** Waits for the next announcement of the main name by these `means`, and has a machine boot. */
async function assertFoundBy(server, means) {
  await server.waitFor(`announcing .* at fe80[^,\n]*${means}`);
  await assertFinds(alpha, "lan");
  assert.doesNotMatch(server.output, /Internal error/);
  server.stderr = "";
}
const [OWN, AVAHI, BEACON] = ["\n", ", through Avahi", ", by repetition"];

for (const dbus of [true, false]) {
  Deno.test(`it publishes through an Avahi that has the port, with use_dbus ${dbus}`, async () => {
    await using _network = await network();
    await ip("address add 2001:db8::1/64 dev lan nodad");
    using _conf = configureAvahi(EXCLUSIVE);
    await using _avahi = await startExclusiveAvahi();
    const report = await check();
    assert.match(report, /^ok .*can announce on lan, through Avahi$/m);
    assert.doesNotMatch(report, /^warn/m);
    await using server = await start({ dbus });
    await server.waitFor(/"Mandos at 2001:db8::1"/);
    await assertFoundBy(server, AVAHI);
    // There is no IPv4 name, which Avahi might tell a machine of before the main one.
    assert.deepEqual(await browse(), [
      `Mandos IPv6 ${await linkLocal("lan")} ${server.port}`,
      `Mandos at 2001:db8::1 IPv6 2001:db8::1 ${server.port}`,
    ]);
    await stopCleanly(server);
    await until("the names to go", async () => (await browse()).length === 0);
  });
}

Deno.test("Avahi starts after the server, stops, comes back and crashes", async () => {
  await using _network = await network();
  using _conf = configureAvahi(EXCLUSIVE);
  assert.match(await check(), /^ok .*can announce on lan, by repetition/m);
  await using server = await start();
  for (const signal of ["SIGTERM", "SIGKILL"]) {
    await assertFoundBy(server, BEACON);
    await using avahi = await startExclusiveAvahi();
    await assertFoundBy(server, AVAHI);
    await avahi.stop(signal);
  }
  await assertFoundBy(server, BEACON);
  await stopCleanly(server);
});

Deno.test("with Avahi stopped and its file for root alone, a machine with only IPv4 finds it", async () => {
  await using _network = await network();
  await run(["sysctl", "net.ipv6.conf.lan.disable_ipv6=1"]);
  await ip("-n lan address add 192.0.2.2/24 dev eth0");
  using _conf = configureAvahi(EXCLUSIVE);
  await Deno.chmod("/etc/avahi/avahi-daemon.conf", 0o600);
  await using server = await start();
  await server.waitFor(/at 192.0.2.1, by repetition/);
  await assertFinds(alpha, "lan");
  await using _avahi = await startExclusiveAvahi();
  await server.waitFor(/at 192.0.2.1, through Avahi/);
  await stopCleanly(server);
});

Deno.test("the option is switched on and off, and Avahi is restarted at once", async () => {
  await using stack = await network();
  stack.use(configureAvahi());
  await using server = await start();
  let avahi = stack.use(await startAvahi());
  await assertFoundBy(server, OWN);
  for (const [options, means] of [[EXCLUSIVE, AVAHI], [EXCLUSIVE, AVAHI], ["", OWN]]) {
    configureAvahi(options);
    await avahi.stop();
    avahi = stack.use(await startExclusiveAvahi());
    await assertFoundBy(server, means);
  }
});

Deno.test("an Avahi with a file of its own gets the port back after a stop", async () => {
  await using _network = await network();
  await using first = await startExclusiveAvahi(EXCLUSIVE);
  await using server = await start();
  await assertFoundBy(server, AVAHI);
  await first.stop();
  await assertFoundBy(server, BEACON);
  await using _second = await startExclusiveAvahi(EXCLUSIVE);
  await assertFoundBy(server, AVAHI);
});

Deno.test("names that are taken, on this host or across the link, are passed over", async () => {
  await using _network = await network();
  using _conf = configureAvahi(EXCLUSIVE);
  await using _avahi = await startExclusiveAvahi();
  await using local = new Process(["avahi-publish", "--service", "Mandos", "_mandos._tcp", "1"]);
  await local.waitFor(/Established/);
  const withoutAvahi = ["sh", "-c", 'mount -t tmpfs tmpfs /etc/avahi && exec "$@"', "sh"];
  await using remote = await site().start({
    zeroconf: true,
    program: on("lan", [...withoutAvahi, MANDOS]),
    args: ["--servicename=Mandos #2"],
  });
  await remote.waitFor(/announcing "Mandos #2"/);
  await using server = await start();
  await server.waitFor(/announcing "Mandos #3".*through Avahi/);
});

Deno.test("where Avahi cannot publish for it, the log and --check say why, until it can", async () => {
  await using _network = await network();
  using _conf = configureAvahi(EXCLUSIVE);
  await using server = await start({ args: ["--interface=lan"] });
  const obstacles = {
    "enable-dbus=no": "no Avahi is on the system bus.*enable-dbus=yes",
    "[publish]\ndisable-user-service-publishing=yes":
      "Avahi does not publish for us: Not permitted",
    "[publish]\ndisable-publishing=yes": "Avahi does not publish for us: Not permitted",
    "deny-interfaces=lan": "deny-interfaces=lan in .* keeps Avahi off",
  };
  for (const [options, why] of Object.entries(obstacles)) {
    await server.waitFor(/announcing .* at fe80.*by repetition/);
    configureAvahi(`${EXCLUSIVE}\n${options}`);
    await using _avahi = await startExclusiveAvahi();
    const report = await check("--interface=lan");
    assert.match(report, RegExp(`^warn .*cannot use lan: .*port 5353 to itself, and ${why}`, "m"));
    assert.match(report, /^warn .*no machine finds it/m);
    assert.doesNotMatch(report, /can announce/);
    await server.waitFor(`cannot use lan over IPv6: .*${why}`);
    server.stderr = "";
  }
  configureAvahi(EXCLUSIVE);
  await using _avahi = await startExclusiveAvahi();
  await assertFoundBy(server, AVAHI);
});

Deno.test("it publishes once there is a bus, after the bus restarts, and after Avahi hung", async () => {
  await using _cable = await neighbour("lan");
  using _conf = configureAvahi(`${EXCLUSIVE}\nenable-dbus=no`);
  await using busless = await startExclusiveAvahi();
  await using server = await start();
  await server.waitFor(/no system bus by which to reach Avahi/);
  assert.match(await check(), /^warn .*no system bus by which to reach Avahi/m);
  await busless.stop();

  configureAvahi(EXCLUSIVE);
  await using bus = await startBus();
  await using first = await startExclusiveAvahi();
  await assertFoundBy(server, AVAHI);
  await bus.stop();
  await first.exited; // Avahi ends with its bus.
  await assertFoundBy(server, BEACON);
  await using _again = await startBus();
  await using avahi = await startExclusiveAvahi();
  await assertFoundBy(server, AVAHI);

  avahi.signal("SIGSTOP");
  await server.waitFor(/no answer came/).finally(() => avahi.signal("SIGCONT"));
  await assertFoundBy(server, AVAHI);
  await stopCleanly(server);
});

Deno.test("a family that Avahi does not use is left to the server's own responder", async () => {
  await using _network = await network();
  using _conf = configureAvahi(`${EXCLUSIVE}\nuse-ipv6=no`);
  await using _avahi = await startAvahi();
  assert.match(await check(), /can announce on lan$/m);
  await using server = await start();
  await assertFoundBy(server, OWN);
});
