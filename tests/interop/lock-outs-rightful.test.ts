/** Histories in which three servers could keep a rightful machine from booting. */
import assert from "node:assert/strict";
import { firstCheck } from "../support/checks.ts";
import {
  fleetOn,
  MARKER,
  ownEtcd,
  sideBySide,
  sighted,
  threeHosts,
  untilPast,
} from "../support/cluster.ts";
import { auditOf, stopCleanly } from "../support/control.ts";
import { startEtcd } from "../support/etcd.ts";
import { machine } from "../support/machine.ts";
import { until } from "../support/process.ts";

const test = sideBySide(2);
const hosts = await threeHosts();
const web = await machine("alpha");
const TIMEOUT = 15_000;
const clients = `${MARKER}${web.section}\n${sighted(TIMEOUT / 1000)}`;
const lockOutsOn = ({ place }) =>
  auditOf(place).filter(({ event, client }) => event === "disabled" && client === web.name);

/** Takes down etcd and every server, and returns the latest deadline that one of them had. */
async function powerCut(fleet, etcd) {
  const deadlines = await Promise.all(fleet.servers.map((server) => server.deadline(web.name)));
  await Promise.all([fleet.kill(), etcd.kill()]);
  return Math.max(...deadlines);
}

async function assertBootsEverywhere(fleet) {
  await fleet.exchanged();
  assert.deepEqual(await fleet.causes(web.name), [null, null, null]);
  for (const server of fleet.servers) await server.boots(web);
}

test("after a power cut, servers that cannot check a machine know that it was up", async () => {
  await using etcd = await ownEtcd();
  await using fleet = fleetOn(hosts, etcd, clients);
  const [ash, birch, cedar] = fleet.servers;
  ash.sees(web.name);
  await fleet.start();
  await Promise.all([birch.keepsAlive(web.name), cedar.keepsAlive(web.name)]);
  await untilPast(await powerCut(fleet, etcd));
  ash.losesSightOf(web.name);

  await etcd.start();
  await Promise.all([birch.start(), cedar.start()]);
  await birch.boots(web);
  await ash.start();
  await assertBootsEverywhere(fleet);
  assert.deepEqual(fleet.servers.flatMap(lockOutsOn), []);
});

test("the one server that sees a machine refutes a time-out, though it restarted while cut off", async () => {
  await using etcd = await startEtcd(hosts);
  await using fleet = fleetOn(hosts, etcd, clients);
  const [ash, birch, cedar] = fleet.servers;
  ash.sees(web.name);
  await fleet.start();
  await firstCheck(ash.process, web.name);
  await fleet.exchanged();

  await ash.host.isolate();
  await fleet.outOfTouch([ash]);
  await stopCleanly(ash.process);
  await ash.start();
  await fleet.untilEnabled(web.name, false, [birch, cedar]);
  await fleet.exchanged([birch, cedar]);
  await ash.host.heal();
  await fleet.exchanged();
  assert.equal(await ash.cause(web.name), null);
  await fleet.untilEnabled(web.name, true);
  await assertBootsEverywhere(fleet);
  assert.deepEqual(lockOutsOn(ash), []);
});

test("with etcd_required, a machine that asked all along boots when etcd returns late", async () => {
  await using etcd = await ownEtcd();
  await using fleet = fleetOn(hosts, etcd, clients, () => "etcd_required = true");
  const [ash] = fleet.servers;
  for (const server of fleet.servers) server.sees(web.name);
  await fleet.start();
  for (const { process } of fleet.servers) await firstCheck(process, web.name);
  await fleet.exchanged();
  await powerCut(fleet, etcd);
  for (const server of fleet.servers) server.losesSightOf(web.name);

  await Promise.all(fleet.servers.map((server) => server.start()));
  const overdue = Date.now() + 1.2 * TIMEOUT;
  await using client = web.boot(ash.place.port, [], ash.host.address);
  await ash.process.waitFor(/Refused alpha/);
  const status = await ash.tool("status");
  await untilPast(overdue);
  assert.deepEqual([client.stdout, await fleet.causes(web.name)], ["", [null, null, null]]);
  assert.equal(status.code, 2);
  assert.match(status.stdout, /^MANDOS CRITICAL: refusing every machine/);

  await etcd.start();
  await until(() => `the client to end:\n${ash.process.output}`, () => client.status);
  assert.equal(client.stdout, web.password);
  await assertBootsEverywhere(fleet);
});

test("a lock that a server brings back from before 70 liftings stays lifted", async () => {
  await using etcd = await ownEtcd();
  await using fleet = fleetOn(hosts, etcd, `${MARKER}${web.section}\nchecker = true\n`);
  const [ash, , cedar] = fleet.servers;
  await fleet.start();
  await ash.act("disable", web.name);
  await fleet.untilEnabled(web.name, false);
  await stopCleanly(cedar.process);
  await ash.act("enable", web.name);
  for (let liftings = 1; liftings < 70; liftings++) {
    await ash.act("disable", web.name);
    await ash.act("enable", web.name);
  }

  await cedar.start();
  await assertBootsEverywhere(fleet);
  for (const server of fleet.servers) {
    await cedar.act("disable", web.name);
    await fleet.untilEnabled(web.name, false);
    await server.ctl("--enable", web.name);
    await fleet.untilEnabled(web.name, true);
  }
});
