import assert from "node:assert/strict";
import { fleetOn, SIGHTED, threeHosts } from "../support/cluster.ts";
import { startEtcd } from "../support/etcd.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const hosts = await threeHosts();
const etcd = await startEtcd(hosts);

Deno.test("a partition that heals leaves one verdict on each machine", async () => {
  const key = newKey();
  const clients = ["far", "near", "stolen"].map((name) => sectionFor(name, newKey(), SIGHTED));
  await using fleet = fleetOn(hosts, etcd, clients.join("") + sectionFor("crossed", key));
  const [ash, birch, cedar] = fleet.servers;
  for (const server of fleet.servers) ["far", "near", "stolen"].forEach(server.sees);
  await fleet.start();
  await ash.act("disable", "crossed");
  await fleet.untilEnabled("crossed", false);

  await cedar.host.isolate();
  await fleet.outOfTouch([cedar]);
  cedar.losesSightOf("far");
  for (const server of [ash, birch]) server.losesSightOf("near");
  for (const server of fleet.servers) server.losesSightOf("stolen");
  assert.equal((await cedar.act("disable", "crossed")).shared, false);
  await birch.act("enable", "crossed");
  await fleet.untilEnabled("crossed", true, [ash, birch]);
  await fleet.untilEnabled("far", false, [cedar]);
  await fleet.untilEnabled("near", false, [ash, birch]);
  await fleet.untilEnabled("stolen", false);

  await cedar.host.heal();
  await fleet.untilEnabled("far", true);
  await fleet.untilEnabled("near", true);
  await fleet.untilEnabled("crossed", false);
  await fleet.settled();
  for (const server of fleet.servers) {
    assert.equal(await server.serves(key), false);
    assert.equal((await server.api.client("stolen")).enabled, false);
  }
  const lockOuts = async ({ api }, name) =>
    (await api.timeline(name)).filter(({ event }) => event === "disabled");
  assert.deepEqual([await lockOuts(ash, "far"), await lockOuts(cedar, "near")], [[], []]);
});

Deno.test("servers that ran apart join with their operators' lock-outs, and without their time-outs", async () => {
  const clients = sectionFor("seen", newKey(), SIGHTED) + sectionFor("m", newKey()) +
    sectionFor("n", newKey());
  await using fleet = fleetOn(hosts.slice(0, 2), etcd, clients);
  const [ash, birch] = fleet.servers;
  const joined = ({ place }) => Deno.readTextFileSync(`${place.configdir}/mandos.conf`);
  const configs = fleet.servers.map(joined);
  ash.sees("seen");
  for (const server of fleet.servers) server.configure();
  await Promise.all(fleet.servers.map((server) => server.start()));
  assert.equal((await ash.act("disable", "m")).shared, null);
  await birch.act("remove", "n");
  await fleet.untilEnabled("seen", false, [birch]);

  for (const [at, server] of fleet.servers.entries()) {
    await server.process.stop();
    server.place.write("mandos.conf", configs[at]);
    await server.start();
  }
  await fleet.untilEnabled("m", false);
  await fleet.untilEnabled("n", false, [ash]);
  await fleet.untilEnabled("seen", true);
});
