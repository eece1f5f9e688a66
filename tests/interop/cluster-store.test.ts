import assert from "node:assert/strict";
import { fleetOn, threeHosts } from "../support/cluster.ts";
import { startEtcd } from "../support/etcd.ts";
import { until } from "../support/process.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const hosts = await threeHosts();
const etcd = await startEtcd(hosts);
const keys = { m: newKey(), n: newKey() };
const clients = sectionFor("m", keys.m) + sectionFor("n", keys.n);
const locksKey = (fleet, name) => `${fleet.prefix}locks/${keys[name].id.toUpperCase()}`;
const untilStored = (fleet, name) =>
  until(
    `etcd to have the lock on ${name}`,
    async () => /"cause":"operator"/.test(await etcd.ctl("get", locksKey(fleet, name))),
  );

Deno.test("garbage under the prefix lifts nothing and stops nobody", async () => {
  await using fleet = fleetOn(hosts, etcd, clients);
  const [ash, birch, cedar] = fleet.servers;
  await fleet.start();
  await ash.act("disable", "m");
  await fleet.untilEnabled("m", false);

  const lock = {
    id: "0".repeat(24),
    name: "n",
    cause: "operator",
    since: 0,
    server: "x",
    user: "\x1b[2J",
  };
  for (const value of ["null", "{", '{"locks":[],"lifted":[]}', "[".repeat(100_000)]) {
    for (const key of [locksKey(fleet, "m"), `${fleet.prefix}servers/ash`]) {
      await etcd.put(key, value);
    }
  }
  await etcd.put(locksKey(fleet, "n"), JSON.stringify({ locks: [lock], lifted: [] }));
  await etcd.put(`${fleet.prefix}\x1b[2J`, "x");
  // More than one answer of etcd may hold.
  for (let at = 0; at < 10; at++) await etcd.put(`${fleet.prefix}big${at}`, "x".repeat(1_400_000));
  await untilStored(fleet, "m");
  await cedar.process.stop();
  await cedar.start();
  await fleet.settled();
  for (const server of fleet.servers) {
    assert.deepEqual([await server.serves(keys.m), await server.serves(keys.n)], [false, true]);
    assert.match(server.process.output, /Ignoring ".*" in etcd/);
    assert.ok(!server.process.output.includes("\x1b[2J"));
  }
  await birch.act("disable", "n");
  await fleet.untilEnabled("n", false);
  await etcd.ctl("del", "--prefix", `${fleet.prefix}big`);
});

Deno.test("an etcd that is compacted, emptied, restored or wiped lifts no lock-out", async () => {
  await using fleet = fleetOn(hosts, etcd, clients);
  const [ash, birch, cedar] = fleet.servers;
  await fleet.start();
  await ash.act("disable", "n");
  await untilStored(fleet, "n");
  const snapshot = await etcd.snapshot();

  cedar.process.signal("SIGSTOP");
  await ash.act("enable", "n");
  await birch.act("disable", "m");
  await untilStored(fleet, "m");
  await etcd.ctl("compact", "--physical", `${(await etcd.status()).header.revision}`);
  cedar.process.signal("SIGCONT");
  await fleet.untilEnabled("m", false);
  await fleet.untilEnabled("n", true);

  const mishaps = [
    () => etcd.ctl("del", "--prefix", fleet.prefix),
    () => etcd.restore(snapshot),
    () => etcd.restore(),
  ];
  for (const mishap of mishaps) {
    await mishap();
    await untilStored(fleet, "m");
    await fleet.settled();
    for (const server of fleet.servers) {
      assert.deepEqual([await server.serves(keys.m), await server.serves(keys.n)], [false, true]);
    }
  }
  await cedar.act("enable", "m");
  await fleet.untilEnabled("m", true);
});
