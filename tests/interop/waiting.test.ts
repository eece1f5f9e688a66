/** Debian's client resolves a service once. Machines that already wait must still find the server. */
import assert from "node:assert/strict";
import { machine } from "../support/machine.ts";
import {
  booting,
  configureAvahi,
  ip,
  linkLocal,
  neighbour,
  startAvahi,
} from "../support/network.ts";
import { site, startBus } from "../support/site.ts";

const alpha = await machine("alpha");
const start = (place, args = []) => place.start({ zeroconf: true, args });
const browsing = (client) => client.waitFor(/Starting Avahi loop search/);

Deno.test("eight machines behind a bridge whose ports have addresses all boot", async () => {
  await using stack = new AsyncDisposableStack();
  await ip("link add name br_lan up type bridge");
  stack.defer(() => ip("link delete dev br_lan"));
  const hosts = Array.from({ length: 8 }, (_, at) => `vm${at}`);
  for (const host of hosts) {
    stack.use(await neighbour(host));
    await ip(`link set dev ${host} master br_lan`);
  }
  for (const device of [...hosts, "br_lan"]) await linkLocal(device);
  const clients = hosts.map((host) => stack.use(booting(alpha, host, "--debug")));
  await Promise.all(clients.map(browsing));

  await using server = await start(site({ clients: alpha.section }));
  for (const client of clients) await client.waitFor(alpha.password);
  assert.deepEqual(server.output.match(/(?<=announcing "Mandos" on )\S+/g), ["br_lan"]);

  await using misled = await start(site(), ["--interface=vm0"]);
  await misled.waitFor(/no link to announce on.*: vm0 is a port of a bridge or bond/);
});

/** A machine finds a server that does not know it. That one ends, and `next` starts one that does. */
async function restart(signal, next, args = []) {
  await using _cable = await neighbour("lan");
  await linkLocal("lan");
  const place = site();
  await using first = await start(place, args);
  await using client = booting(alpha, "lan", "--debug");
  await first.waitFor(/Client not found/);
  place.write("clients.conf", alpha.section);
  await first.stop(signal);
  const portOf = (server) => Number(server.output.match(/Now listening.* port (\d+)/)[1]);
  await using second = await next(place, portOf(first));
  await client.waitFor(alpha.password);
  return [first, second].map(portOf);
}

const RANDOM = ["--port=0"];
for (const signal of ["SIGKILL", "SIGTERM"]) {
  Deno.test(`a waiting machine boots after ${signal} and a restart on the random port`, async () => {
    const [before, after] = await restart(signal, (place) => start(place, RANDOM), RANDOM);
    assert.equal(after, before);
  });

  Deno.test(`it also does after ${signal} when the old port has been taken`, async () => {
    const [before, after] = await restart(signal, async (place, port) => {
      using _squatter = Deno.listen({ hostname: "::", port });
      return await start(place, RANDOM);
    }, RANDOM);
    assert.notEqual(after, before);
  });
}

Deno.test("it also does when the server comes back on another address", async () => {
  await restart("SIGKILL", async (place) => {
    await ip("address add fe80::77/64 dev lan nodad");
    return await start(place, ["--address=fe80::77", "--interface=lan"]);
  });
});

Deno.test("it also does when the server comes back on another port, through Avahi", async () => {
  await using stack = new AsyncDisposableStack();
  const [before, after] = await restart("SIGKILL", async (place) => {
    stack.use(configureAvahi("disallow-other-stacks=yes"));
    stack.use(await startBus());
    stack.use(await startAvahi());
    return await start(place, ["--port=4711"]);
  });
  assert.notEqual(after, before);
});
