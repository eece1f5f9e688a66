/** Histories in which one server of three could let a stolen machine in on all. */
import assert from "node:assert/strict";
import { watch } from "node:fs";
import { join } from "node:path";
import { checksOf, firstCheck, nextCheck, OFTEN, section } from "../support/checks.ts";
import {
  fleetOn,
  MARKER,
  ownEtcd,
  sideBySide,
  SIGHTED,
  sighted,
  threeHosts,
} from "../support/cluster.ts";
import { stopCleanly } from "../support/control.ts";
import { startEtcd } from "../support/etcd.ts";
import { run, until } from "../support/process.ts";
import { stateDisk } from "../support/site.ts";
import { forgedKey, sshResponder } from "../support/ssh-responder.ts";
import { hostKey, keygenOptions, startSshd } from "../support/sshd.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const test = sideBySide(2);
const hosts = await threeHosts();
const etcd = await startEtcd(hosts);
const key = newKey();
const stolenWith = (options) => MARKER + sectionFor("stolen", key, options);

async function assertLockedOut(fleet, cause) {
  await fleet.exchanged();
  assert.deepEqual(await fleet.causes("stolen"), [cause, cause, cause]);
  for (const server of fleet.servers) assert.equal(await server.serves(key), false);
}

/** Each lets the paused server go on, and leaves it dead part of the way through its catching up. */
const MISHAPS = {
  async "runs out of disk"(server, disk) {
    await disk.fill({ leave: 280 * 1024 });
    server.process.signal("SIGCONT");
    await server.process.waitFor(/Cannot save the state.*No space left/);
    await server.kill();
    await disk.free();
  },
  async "is killed"(server) {
    const file = join(server.place.statedir, "clients.json");
    const { size } = Deno.statSync(file);
    // Polling would miss the moment between two writes.
    const watcher = watch(server.place.statedir, () => {
      if (Deno.statSync(file).size > size + 50_000) server.process.signal("SIGKILL");
    });
    server.process.signal("SIGCONT");
    await until("its first write", () => server.process.status).finally(() => watcher.close());
  },
};

for (const [mishap, strike] of Object.entries(MISHAPS)) {
  test(`a server that ${mishap} while it catches up on 1,000 lock-outs lifts none`, async () => {
    const many = Array.from({ length: 999 }, (_, at) => section(`c${at}`, "h", "checker = true"));
    const clients = `[DEFAULT]\ninterval = P1D\ntimeout = P7D\n${stolenWith()}${many.join("")}`;
    await using etcd = await ownEtcd();
    const fleet = fleetOn(hosts, etcd, clients);
    const [ash, birch, cedar] = fleet.servers;
    await using disk = await stateDisk(birch.place, "16m");
    await using _fleet = fleet;
    await fleet.start();
    birch.process.signal("SIGSTOP");
    // With its connection gone, it gets the locks in large pages, which take several journal lines.
    await etcd.kill();
    await etcd.start();
    await ash.ctl("--disable", "--all");
    await fleet.untilEnabled("c998", false, [cedar]);
    await fleet.settled([ash, cedar]);
    await strike(birch, disk);

    await birch.start();
    await fleet.exchanged();
    for (const { api } of fleet.servers) {
      const enabled = (await Array.fromAsync(api.clients("enabled"))).flat();
      assert.equal(enabled.filter(({ name }) => name !== "marker").length, 0);
    }
    await assertLockedOut(fleet, "operator");
  });
}

test("an edit to `enabled = True` that a server reads late does not lift a later lock", async () => {
  await using fleet = fleetOn(hosts, etcd, stolenWith());
  const [ash, birch] = fleet.servers;
  await fleet.start();
  for (const server of fleet.servers) await server.reload(stolenWith("enabled = False"));
  await assertLockedOut(fleet, "config");
  for (const { place } of fleet.servers) place.write("clients.conf", stolenWith("enabled = True"));
  await ash.ctl("--reload");
  await fleet.untilEnabled("stolen", true);

  await ash.ctl("--disable", "stolen");
  await fleet.untilEnabled("stolen", false);
  await stopCleanly(birch.process);
  await birch.start();
  await assertLockedOut(fleet, "operator");
});

for (const order of ["before", "after"]) {
  test(`a lone server's old time-out holds on new servers that start ${order} it joins`, async () => {
    await using fleet = fleetOn(hosts, etcd, stolenWith(sighted(600)));
    const [ash, birch, cedar] = fleet.servers;
    ash.configure();
    ash.place.write("clients.conf", stolenWith(sighted(1)));
    await ash.start();
    await fleet.untilEnabled("stolen", false, [ash]);
    await ash.reload(stolenWith(sighted(600)));
    await stopCleanly(ash.process);
    ash.joinCluster();

    birch.sees("stolen");
    if (order === "after") {
      await ash.start();
      await fleet.settled([ash]);
    }
    await Promise.all([birch.start(), cedar.start()]);
    await fleet.exchanged([birch, cedar]);
    // Until the old server has joined, the new ones cannot know.
    const served = await birch.serves(key);
    if (order === "before") await ash.start();
    await fleet.untilEnabled("stolen", false);
    await assertLockedOut(fleet, "timeout");
    assert.equal(served, order === "before");
  });
}

test("a server with a longer timeout obeys the others' time-out, and does not lift it", async () => {
  await using fleet = fleetOn(hosts, etcd, stolenWith(SIGHTED));
  const [ash, birch, cedar] = fleet.servers;
  birch.place.write("clients.conf", stolenWith(sighted(600)));
  for (const server of fleet.servers) server.sees("stolen");
  await fleet.start();
  await ash.keepsAlive("stolen");
  for (const server of fleet.servers) server.losesSightOf("stolen");
  await fleet.untilEnabled("stolen", false, [ash, cedar]);
  await fleet.exchanged();
  // Its own last sighting may be a moment later than the one that the others went by.
  const checks = () => checksOf(birch.process, "stolen").length;
  const before = checks();
  await until("its verdict", async () => await birch.cause("stolen") || checks() > before + 3);

  const served = await birch.serves(key);
  await assertLockedOut(fleet, "timeout");
  assert.equal(served, false);
});

test("an impostor cannot force the weaker check on a new server, once the SSH proof has passed", async () => {
  const address = "192.0.2.100";
  const real = await hostKey("ecdsa-256");
  const clients = OFTEN + stolenWith(`host = ${address}\n${keygenOptions(real.line)}`);
  await using fleet = fleetOn(hosts, etcd, clients);
  const [ash, birch, cedar] = fleet.servers;
  await using sshd = await startSshd({ keys: [real], address });
  await ash.start();
  assert.equal(await firstCheck(ash.process, "stolen"), "succeeded");
  await sshd.stop();
  await fleet.exchanged([ash]);

  using _impostor = sshResponder(
    { key: forgedKey(real.line), kex: "sntrup761x25519-sha512@openssh.com" },
    { hostname: address, port: 22 },
  );
  assert.equal(await run(["ssh-keyscan", "-t", "ecdsa", address]), `${address} ${real.line}\n`);
  await Promise.all([birch.start(), cedar.start()]);
  await fleet.exchanged();
  for (const { process } of fleet.servers) {
    assert.match(await nextCheck(process, "stolen"), /no key exchange algorithm in common/);
  }
  await ash.ctl("--timeout", "PT5S", "stolen");
  await fleet.untilEnabled("stolen", false);
  await assertLockedOut(fleet, "timeout");

  // The new server keeps that knowledge without etcd, and for the key under any name.
  await birch.ctl("--enable", "stolen");
  await birch.kill();
  birch.configure();
  birch.place.write("clients.conf", clients.replace("[stolen]", "[renamed]"));
  await birch.start();
  assert.match(await firstCheck(birch.process, "renamed"), /no key exchange algorithm in common/);
});
