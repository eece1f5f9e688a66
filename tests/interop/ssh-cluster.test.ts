import assert from "node:assert/strict";
import { firstCheck, nextCheck } from "../support/checks.ts";
import { fleetOn, threeHosts } from "../support/cluster.ts";
import { auditOf, stopCleanly } from "../support/control.ts";
import { startEtcd } from "../support/etcd.ts";
import { machine } from "../support/machine.ts";
import { until } from "../support/process.ts";
import { responderKey, sshResponder } from "../support/ssh-responder.ts";

const hosts = await threeHosts();
const etcd = await startEtcd(hosts);
const web = await machine("alpha");

Deno.test("an initramfs that waits for approval on another server is no impostor", async () => {
  const [key, hostname] = [responderKey(), "192.0.2.100"];
  using peer = sshResponder({ key }, { hostname, port: 22 });
  const clients = web.section.replace(/^host = .*/m, `host = ${hostname}`) +
    `checker = @ssh\nssh_fingerprint = ${key.line}\ninterval = PT1S\ntimeout = PT10M\n` +
    "approval_delay = PT5M\napproved_by_default = false\n";
  await using fleet = fleetOn(hosts.slice(0, 2), etcd, clients);
  const [ash, birch] = fleet.servers;
  await fleet.start();
  assert.equal(await firstCheck(birch.process, web.name), "succeeded");

  peer.script = { instead: async () => {} };
  await nextCheck(birch.process, web.name);
  await using _client = web.boot(ash.place.port, [], ash.host.address);
  await until("a request", async () => (await birch.api.requests())[0]);
  peer.script = { key: responderKey() };
  assert.match(await nextCheck(birch.process, web.name), /may be the initramfs/);
  await stopCleanly(birch.process);
  assert.deepEqual(auditOf(birch.place).filter(({ event }) => event === "impostor"), []);
});
