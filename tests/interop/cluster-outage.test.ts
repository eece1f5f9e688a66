import assert from "node:assert/strict";
import { fleetOn, threeHosts } from "../support/cluster.ts";
import { stopCleanly } from "../support/control.ts";
import { startEtcd } from "../support/etcd.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const hosts = await threeHosts();
const etcd = await startEtcd(hosts);
const [key, otherKey] = [newKey(), newKey()];
const clients = sectionFor("m", key) + sectionFor("other", otherKey);
const memberOf = (server) => etcd.members.find(({ url }) => url === server.endpoint);

Deno.test("lock-outs spread while a member of etcd is frozen, or dead", async () => {
  await using fleet = fleetOn(hosts, etcd, clients);
  const [ash, birch] = fleet.servers;
  await fleet.start();

  const frozen = memberOf(birch);
  frozen.process.signal("SIGSTOP");
  await ash.act("disable", "m");
  await fleet.untilEnabled("m", false);
  frozen.process.signal("SIGCONT");

  await memberOf(ash).kill();
  await ash.act("enable", "m");
  await fleet.untilEnabled("m", true);
  await etcd.start();
});

Deno.test("without a quorum, servers start, serve and take changes, and share them later", async () => {
  const strict = ({ name }) => `etcd_required = ${name === "cedar"}`;
  await using fleet = fleetOn(hosts, etcd, clients, strict);
  const [ash, birch, cedar] = fleet.servers;
  await fleet.start();
  await fleet.untilEach("a secret", (server) => server.serves(key));

  await etcd.members[0].kill();
  await etcd.members[1].kill();
  await fleet.outOfTouch();
  assert.deepEqual([await birch.serves(key), await cedar.serves(key)], [true, false]);
  assert.match((await cedar.tool("ctl", "--why", "m")).stdout, /etcd_required/);
  const { code, stderr } = await ash.tool("ctl", "--disable", "m");
  assert.equal(code, 0);
  assert.match(stderr, /not shared yet/);

  await ash.process.stop("SIGKILL");
  await stopCleanly(cedar.process);
  await Promise.all([ash.start(), cedar.start()]);
  assert.deepEqual([await ash.serves(key), await ash.serves(otherKey)], [false, true]);
  assert.equal(await cedar.serves(otherKey), false);
  assert.match(ash.process.output, /Out of touch with etcd \(http:.*refused/);
  assert.match((await ash.tool("status")).stdout, /out of touch with etcd.*1 change not shared/);

  await etcd.start();
  await fleet.untilEnabled("m", false);
  await fleet.settled();
  await fleet.untilEach("a secret", (server) => server.serves(otherKey));
});
