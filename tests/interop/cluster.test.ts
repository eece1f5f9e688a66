import assert from "node:assert/strict";
import { fleetOn, SIGHTED, threeHosts } from "../support/cluster.ts";
import { assertBoots, auditOf, stopCleanly } from "../support/control.ts";
import { startEtcd } from "../support/etcd.ts";
import { machine } from "../support/machine.ts";
import { run, until } from "../support/process.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const hosts = await threeHosts();
const etcd = await startEtcd(hosts);
const web = await machine("alpha");
const at = ({ place, host }) => [place.port, [], host.address];

Deno.test("Debian's client boots from each server, until one of them disables it", async () => {
  const clients = `${web.section}\nchecker = true unshared-word\n`;
  await using fleet = fleetOn(hosts, etcd, clients, () => "metrics_address = 0.0.0.0:9471");
  const [ash, birch, cedar] = fleet.servers;
  await fleet.start();
  for (const server of fleet.servers) await assertBoots(web, ...at(server));
  await stopCleanly(cedar.process);

  assert.equal((await ash.tool("ctl", "--disable", web.name)).code, 0);
  await fleet.untilEnabled(web.name, false, [birch]);
  cedar.place.write("clients.conf", `${clients}timeout = PT1H\n`);
  await cedar.start();
  await fleet.settled();
  for (const server of fleet.servers) {
    await using thief = web.boot(...at(server));
    await server.process.waitFor(/Refused alpha/);
    assert.equal(thief.stdout, "");
  }
  const { cause, uid, server } = (await cedar.api.client(web.name)).lock_out;
  assert.deepEqual([cause, server], ["operator", "ash"]);
  assert.equal(uid, (await ash.api.client(web.name)).lock_out.uid);
  assert.match((await birch.tool("ctl", "--why", web.name)).stdout, /\bash\b/);
  assert.match((await birch.tool("status")).stdout, /in touch with etcd[^]*ash[^]*cedar.*differ/);
  const metrics = await (await fetch(`http://${birch.host.address}:9471/metrics`)).text();
  assert.match(metrics, /^mandos_cluster_in_touch 1$[^]*^mandos_cluster_servers_differing 1$/m);

  await cedar.act("enable", web.name);
  await fleet.untilEnabled(web.name, true);
  await assertBoots(web, ...at(ash));
  await until("the trail", () => auditOf(ash.place).some(({ server }) => server === "cedar"));
  await birch.act("remove", web.name);
  await fleet.untilEnabled(web.name, false, [ash, cedar]);

  const stored = await etcd.ctl("get", "--prefix", fleet.prefix);
  assert.ok(stored.includes(web.keyId));
  for (const text of ["unshared-word", web.section.match(/secret =\s+(\S+)/)[1]]) {
    assert.ok(!stored.includes(text));
  }
});

Deno.test("an operator on one server answers a machine that waits on another", async () => {
  const asked = "checker = true\napproval_delay = PT5M\napproved_by_default = false\n";
  await using fleet = fleetOn(hosts, etcd, `${web.section}\n${asked}`);
  const [ash, birch, cedar] = fleet.servers;
  await fleet.start();
  const waiting = ({ api }, but) =>
    until("a request", async () => (await api.requests()).find(({ id }) => id !== but));

  await using client = web.boot(...at(ash));
  const first = await waiting(birch);
  assert.deepEqual([first.client, first.server], [web.name, "ash"]);
  await birch.api.answer(first.id, false);
  await ash.process.waitFor(/Refused alpha/);
  await waiting(cedar, first.id);
  assert.equal((await cedar.tool("ctl", "--approve", web.name)).code, 0);
  await client.waitFor(web.password);
  await fleet.untilEach("no request", async ({ api }) => (await api.requests()).length === 0);
});

Deno.test("with clocks years apart, a machine lives while one server sees it, and no longer", async () => {
  await using fleet = fleetOn(hosts, etcd, sectionFor("m", newKey(), SIGHTED));
  const [ash, birch, cedar] = fleet.servers;
  const LD_PRELOAD = (await run(["sh", "-c", "ls /usr/lib/*/faketime/libfaketimeMT.so.1"])).trim();
  // Checkers that inherit libfaketime can fail on its semaphores. So the
  // server that sees the machine has the true time.
  const skews = { birch: "+3y", cedar: "-3y" };
  ash.sees("m");
  await fleet.start(({ name }) =>
    skews[name] && { LD_PRELOAD, FAKETIME: skews[name], FAKETIME_DONT_FAKE_MONOTONIC: "1" }
  );
  assert.ok(Date.parse((await birch.api.status()).started) > Date.now() + 1e10);
  await Promise.all(fleet.servers.map((server) => server.keepsAlive("m")));

  await birch.act("disable", "m");
  await fleet.untilEnabled("m", false);
  await cedar.act("enable", "m");
  await fleet.untilEnabled("m", true);
  ash.losesSightOf("m");
  await fleet.untilEnabled("m", false);
});
