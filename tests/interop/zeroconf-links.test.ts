/** On which links and at which addresses Debian's client finds the server. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { stopCleanly } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import {
  assertFinds,
  booting,
  configureAvahi,
  ip,
  linkLocal,
  neighbour,
  on,
  reflectedSubnet,
  startAvahi,
} from "../support/network.ts";
import { MANDOS } from "../support/peers.ts";
import { run } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";

const alpha = await machine("alpha");
const newSite = (server = "") => site({ clients: alpha.section, server });
const start = (place, args = []) => place.start({ zeroconf: true, args });
const check = (place) => run([MANDOS, "--check", ...place.flags]);
const announcedOn = (server) => [...new Set(server.output.match(/(?<=announcing ".*" on )\S+/g))];

const SUBNETS = { IPv6: ["2001:db8:1::", "2001:db8:2::"], IPv4: ["192.0.2.", "198.51.100."] };
/** A network of the server's link to which the router has no route. */
const UNROUTED = { IPv6: "fd00::1/64 dev lan nodad", IPv4: "203.0.113.1/24 dev lan" };

for (const [family, prefixes] of Object.entries(SUBNETS)) {
  Deno.test(`a machine behind a reflector unlocks over ${family}`, async () => {
    await using _subnet = await reflectedSubnet(prefixes);
    await ip(`address add ${UNROUTED[family]}`);
    await using waiting = booting(alpha, "far", "--debug");
    await waiting.waitFor(/Starting Avahi loop search/);
    await using server = await start(newSite());
    await waiting.waitFor(alpha.password);
    await assertFinds(alpha, "far");
    assert.ok(server.output.includes(`${prefixes[1]}7`), server.output);
    await stopCleanly(server);
  });

  Deno.test(`it also does over ${family} when the server publishes through Avahi`, async () => {
    using _conf = configureAvahi("disallow-other-stacks=yes");
    await using _bus = await startBus();
    await using _subnet = await reflectedSubnet(prefixes);
    await using _avahi = await startAvahi();
    await using server = await start(newSite(), family === "IPv4" ? ["--no-ipv6"] : []);
    await server.waitFor(`announcing .* at ${prefixes[0]}1, through Avahi`);
    await assertFinds(alpha, "far");
  });
}

Deno.test("beside routed addresses, a machine on the link comes from its link-local one", async () => {
  await using _cable = await neighbour("lan");
  await ip("address add 2001:db8::1/64 dev lan nodad");
  await ip("address add 192.0.2.1/24 dev lan");
  const there = await linkLocal("eth0", "lan");
  await using server = await start(site({ clients: `${alpha.section}allow_from = ${there}\n` }));
  await server.waitFor(/announcing "Mandos at 2001:db8::1"/);
  await assertFinds(alpha, "lan");
  await ip("-n lan address add 2001:db8::2/64 dev eth0 nodad");
  await ip("-n lan address add 192.0.2.2/24 dev eth0");
  await assertFinds(alpha, "lan");
});

/** The server is on the links `lan` and `wan`. Each is a switch with a machine and the reflector. */
async function linksWithReflector() {
  const stack = new AsyncDisposableStack();
  await ip("netns add router");
  stack.defer(() => ip("netns delete router"));
  for (const name of ["lan", "wan"]) {
    stack.use(await neighbour(name));
    await ip(`netns add on-${name}`);
    stack.defer(() => ip(`netns delete on-${name}`));
    await ip(`-n ${name} link add name switch up type bridge mcast_snooping 0`);
    await ip(`-n ${name} link set dev eth0 master switch`);
    for (const [host, device] of [["router", name], [`on-${name}`, "eth0"]]) {
      await ip(
        `-n ${name} link add name ${host} up master switch type veth peer name ${device} netns ${host}`,
      );
      await ip(`-n ${host} link set dev ${device} up`);
    }
    await Promise.all([
      linkLocal(name),
      linkLocal(name, "router"),
      linkLocal("eth0", `on-${name}`),
    ]);
  }
  stack.use(await startAvahi("router", "enable-dbus=no\n[reflector]\nenable-reflector=yes"));
  return stack;
}

Deno.test("a reflector between two of its links misleads no machine", async () => {
  await using stack = await linksWithReflector();
  const hosts = ["on-lan", "on-wan"];
  const waiting = hosts.map((host) => stack.use(booting(alpha, host, "--debug")));
  for (const client of waiting) await client.waitFor(/Starting Avahi loop search/);
  await using _server = await start(newSite());
  for (const client of waiting) await client.waitFor(alpha.password);
  for (const host of hosts) await assertFinds(alpha, host);
});

Deno.test("a link without IPv6 is announced on", async () => {
  await using _cable = await neighbour("lan");
  await run(["sysctl", "net.ipv6.conf.lan.disable_ipv6=1"]);
  await ip("address add 192.0.2.1/24 dev lan");
  await ip("-n lan address add 192.0.2.2/24 dev eth0");
  await using _server = await start(newSite());
  await assertFinds(alpha, "lan");
});

async function twoLinks() {
  const stack = new AsyncDisposableStack();
  for (const name of ["lan", "wan"]) stack.use(await neighbour(name));
  for (const name of ["lan", "wan"]) await Promise.all([linkLocal(name), linkLocal("eth0", name)]);
  return stack;
}

const GREET = `import socket, sys
s = socket.create_connection((sys.argv[1] + "%eth0", int(sys.argv[2])))
try: s.sendall(b"1\\r\\n"); print("served" if s.recv(1) else "closed", end="")
except ConnectionError: print("closed", end="")`;
const greet = async (link, port) =>
  await run(on(link, ["/usr/bin/python3", "-c", GREET, await linkLocal(link), `${port}`]));

Deno.test("an altname restricts the server as the interface's name does", async () => {
  await using _links = await twoLinks();
  const altnames = ["enp1s0", "a-name-of-more-than-15-bytes"];
  for (const altname of altnames) {
    await ip(`link property add dev lan altname ${altname}`);
    const place = newSite(`interface = ${altname}`);
    assert.match(await check(place), /^ok .* is "lan"\nok .*can announce on lan$/m);
    await using server = await start(place);
    await assertFinds(alpha, "lan");
    assert.deepEqual(announcedOn(server), ["lan"]);
    assert.equal(await greet("lan", place.port), "served");
    assert.equal(await greet("wan", place.port), "closed");
  }
  await using _zoned = await start(
    newSite(`interface = enp1s0\naddress = ${await linkLocal("lan")}`),
  );
  await assertFinds(alpha, "lan");

  const withoutIp = 'mount --bind /bin/false "$(command -v ip)" && exec "$@"';
  const checkWithoutIp = (name) =>
    run([
      "unshare",
      "--mount",
      "sh",
      "-c",
      withoutIp,
      "sh",
      MANDOS,
      "--check",
      ...newSite(`interface = ${name}`).flags,
    ]);
  assert.match(await checkWithoutIp("enp1s0"), /"enp1s0" is "lan"/);
  for (const name of ["eth9", "1"]) {
    assert.match(await checkWithoutIp(name), /^warn .* does not exist, so/m);
  }
});

/** A site on which the Python server has run. It now and then crashes before it saves its state. */
async function takenOver() {
  await using _bus = await startBus();
  for (;;) {
    const place = newSite();
    await (await place.startStock()).stop();
    if (await Deno.stat(join(place.statedir, "clients.pickle")).catch(() => {})) return place;
  }
}

Deno.test("after a takeover, the server keeps to Avahi's lists of interfaces", async () => {
  await using _links = await twoLinks();
  const place = await takenOver();
  for (const option of ["allow-interfaces=lan", "deny-interfaces=eth7,wan"]) {
    using _conf = configureAvahi(option);
    assert.match(await check(place), RegExp(`^note .*keeps to ${option}.*\nok .* on lan$`, "m"));
    await using server = await start(place);
    await server.waitFor(`keeps to ${option}`);
    await assertFinds(alpha, "lan");
    assert.deepEqual(announcedOn(server), ["lan"]);
  }
  using _conf = configureAvahi("allow-interfaces=eth7");
  assert.match(await check(place), /^warn .*no link .* ruled out by allow-interfaces=eth7/m);
  await using _server = await start(place, ["--interface=wan"]);
  await assertFinds(alpha, "wan");
});

Deno.test("on any other host, it says that it ignores those lists", async () => {
  await using _links = await twoLinks();
  using _conf = configureAvahi("deny-interfaces=wan");
  const place = newSite();
  assert.match(await check(place), /^note .*ignores deny-interfaces=wan.*\nok .* on lan, wan$/m);
  await using server = await start(place);
  await server.waitFor(/ignores deny-interfaces=wan/);
  await assertFinds(alpha, "wan");
});

Deno.test("an upgrade of a host that 2.1.0 took over leaves no link out", async () => {
  await using _links = await twoLinks();
  const place = await takenOver();
  const state = join(place.statedir, "clients.json");
  await Deno.copyFile(join(import.meta.dirname, "../state/samples/format-2.json"), state);
  // The first start migrates the state. The second is beside an exclusive Avahi that is stopped.
  for (const more of ["", "disallow-other-stacks=yes"]) {
    using _conf = configureAvahi(`deny-interfaces=wan\n${more}`);
    assert.match(await check(place), /^note .*ignores deny-interfaces=wan.*\nok .* on lan, wan/m);
    await using server = await start(place);
    await server.waitFor(/WARNING: Zeroconf ignores deny-interfaces=wan/);
    await assertFinds(alpha, "wan");
    await stopCleanly(server);
    assert.equal(place.saved().version, 3);
  }
});
