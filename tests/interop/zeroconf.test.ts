/** Discovery by Debian's client and by Avahi, across veth cables. */
import assert from "node:assert/strict";
import { stopCleanly } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { booting, browse, ip, linkLocal, neighbour, on, startAvahi } from "../support/network.ts";
import { Process, run, until } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";

const alpha = await machine("alpha");
const start = async (args = []) => {
  const place = site({ clients: alpha.section });
  return Object.assign(await place.start({ zeroconf: true, args }), { port: place.port });
};

async function assertBrowses(...expected) {
  let found;
  await until(
    () => `${expected}, not ${found}`,
    async () => `${found = await browse()}` === `${expected.sort()}`,
  );
}

/** Sends `hex` to the group from an ordinary port of `host`, and returns any answer as text. */
function ask(host, hex, count = 1) {
  return run(on(host, [
    "/usr/bin/python3",
    "-c",
    `import socket, sys
s = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM); s.settimeout(2)
for packet in sys.argv[1:]: s.sendto(bytes.fromhex(packet), ("ff02::fb", 5353, 0, socket.if_nametoindex("eth0")))
for _ in range(${count}): print(s.recv(9000).hex())`,
    ...hex,
  ]));
}

Deno.test("Debian's client, given only an interface, finds it on a link of any name", async () => {
  await using stack = new AsyncDisposableStack();
  const server = stack.use(await start());
  await server.waitFor(/no link to announce on.*IPv6 link-local/);
  const names = ["lan", "br_lan", "1", "é+[*]"];
  for (const name of names) stack.use(await neighbour(name));
  for (const client of names.map((name) => stack.use(booting(alpha, name)))) {
    await client.waitFor(alpha.password);
  }
  await stopCleanly(server);
});

Deno.test("it also does with two servers, one of which is down", async () => {
  await using _cable = await neighbour("lan");
  await using first = await start();
  await first.waitFor(/announcing "Mandos"/);
  await using second = await start();
  await second.waitFor(/announcing "Mandos #2"/);
  // The first still answers queries, but its port is dead.
  await run([
    "nft",
    `add table inet t; add chain inet t in { type filter hook input priority 0; }; add rule inet t in tcp dport ${first.port} reject with tcp reset`,
  ]);
  for (const alsoSilent of [false, true]) {
    if (alsoSilent) await first.stop("SIGKILL");
    await using client = booting(alpha, "lan");
    await client.waitFor(alpha.password);
  }
});

Deno.test("a server that is up before the switch is found, and announces again when it returns", async () => {
  await using server = await start();
  await using _cable = await neighbour("lan", { up: false });
  await using client = booting(alpha, "lan");
  await client.waitFor(alpha.password);
  for (const change of ["-n lan link set dev eth0 up", "address add fe80::77/64 dev lan"]) {
    await server.waitFor(/announcing/);
    await ip("-n lan link set dev eth0 down");
    server.stderr = "";
    await ip(change);
    await ip("-n lan link set dev eth0 up");
  }
  await server.waitFor(/announcing .*fe80::77/);
  await stopCleanly(server);
});

Deno.test("Avahi across the link sees names, conflicts, goodbyes and that link's addresses alone", async () => {
  await using _bus = await startBus();
  await using _lan = await neighbour("lan");
  await using _other = await neighbour("other");
  await ip("address add 192.0.2.1/24 dev lan");
  await ip("address add 198.51.100.1/24 dev other");
  await ip("-n lan address add 192.0.2.2/24 dev eth0");
  await using _avahi = await startAvahi("lan", "");
  const here = await linkLocal("lan");

  const twins = await Promise.all([start(), start()]);
  await using _elsewhere = await start(["--interface=other", "--servicename=Elsewhere"]);
  await using dotted = await start(["--servicename=key.example"]);
  await using old = await start(["--no-ipv6", "--servicename=Old"]);
  const nameOf = async (server) => (await server.waitFor(/announcing "(.*)" on lan at fe80/))[1];
  const names = await Promise.all(twins.map(nameOf));
  assert.deepEqual(names.toSorted(), ["Mandos", "Mandos #2"]);
  const routedNames = await Promise.all(
    twins.map(async (server) => (await server.waitFor(/announcing "(.*)" on lan at 192/))[1]),
  );
  const others = [`key.example IPv6 ${here} ${dotted.port}`, `Old IPv4 192.0.2.1 ${old.port}`];
  await assertBrowses(
    ...others,
    ...twins.map(({ port }, at) => `${names[at]} IPv6 ${here} ${port}`),
    `key.example at 192.0.2.1 IPv4 192.0.2.1 ${dotted.port}`,
    ...twins.map(({ port }, at) => `${routedNames[at]} IPv4 192.0.2.1 ${port}`),
  );

  await using watcher = new Process(["avahi-browse", "--parsable", "_mandos._tcp"]);
  await watcher.waitFor(/;Mandos;/);
  for (const server of twins) await stopCleanly(server);
  await watcher.waitFor(/^-;.*;IPv6;Mandos;/m);

  await using rival = new Process(["avahi-publish", "--service", "Taken", "_mandos._tcp", "1"]);
  await rival.waitFor(/Established under name 'Taken'/);
  await using late = await start(["--servicename=Taken"]);
  assert.equal(await nameOf(late), "Taken #2");
});

Deno.test("an Avahi on the same host keeps working, and keeps its name", async () => {
  await using _bus = await startBus();
  await using _cable = await neighbour("lan");
  const here = await linkLocal("lan");
  await using avahi = await startAvahi(undefined, "");
  await using server = await start();
  await assertBrowses(`Mandos IPv6 ${here} ${server.port}`);
  await using client = booting(alpha, "lan");
  await client.waitFor(alpha.password);
  const question = `123400000001000000000000${
    new TextEncoder().encode("\x08realname\x05local\0").toHex()
  }001c0001`;
  assert.match(await ask("lan", [question]), /^123484.*fe80/);
  assert.doesNotMatch(avahi.output, /conflict/i);
});

Deno.test("malformed packets are dropped, and a legacy query is answered", async () => {
  await using _cable = await neighbour("lan");
  await linkLocal("eth0", "lan");
  await using server = await start();
  await server.waitFor(/announcing/);
  const query = `abcd00000001000000000000${
    new TextEncoder().encode("\x07_mandos\x04_tcp\x05local\0").toHex()
  }000c0001`;
  const cutShort = Array.from({ length: query.length / 2 }, (_, at) => query.slice(0, 2 * at));
  const malformed = [
    ...cutShort,
    "000000000001000000000000c00c000c0001",
    "00008400ffffffffffffffff",
    "ff".repeat(1400),
  ];
  const answer = await ask("lan", [...malformed, query]);
  assert.match(answer, new RegExp(`^abcd8400.*${server.port.toString(16)}`));
  await stopCleanly(server);
});
