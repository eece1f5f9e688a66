/** What the servers write at rest, and when they compact etcd's history or warn of it. */
import assert from "node:assert/strict";
import { fleetOn } from "../support/cluster.ts";
import { ETCDS, loopbackHost, startEtcd } from "../support/etcd.ts";
import { until } from "../support/process.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const key = newKey();
const clients = sectionFor("m", key);
const password = await Deno.makeTempFile();
await Deno.writeTextFile(password, "secret");
const LOGIN = `etcd_user = mandos\netcd_password_file = ${password}\n`;
const OWN_PREFIX = ["--prefix", "readwrite", "/fleet"];

const revisionOf = async (etcd) => (await etcd.status()).header.revision;
const oneEtcd = (bin, ...flags) =>
  startEtcd([loopbackHost("only")], { bin, flags: () => ["--bcrypt-cost=4", ...flags] });
const oneServer = (etcd, options = "") =>
  fleetOn([loopbackHost("ash")], etcd, clients, () => options);

/** Writes heartbeats of about 1 MiB as a busy server, each once the last has been heard. */
async function grow(etcd, { prefix, servers: [server] }, count) {
  const own = await etcd.ctl("get", "--print-value-only", `${prefix}servers/ash`);
  const id = "1".repeat(24);
  const heartbeat = { ...JSON.parse(own), run: id, session: id, padding: "x".repeat(1_040_000) };
  // A new connection lists the heartbeat, and does not hear it.
  const progress = async () =>
    (await server.cluster()).servers.find(({ name }) => name === "busy")?.last_heard +
    `${server.process.output.split("Connected to etcd").length}`;
  for (let at = 0; at < count; at++) {
    const before = await progress();
    await etcd.put(`${prefix}servers/busy`, JSON.stringify(heartbeat));
    await until("the heartbeat to be heard", async () => await progress() !== before);
  }
}

const growUntil = (what, etcd, fleet, condition) =>
  until(what, async () => (await grow(etcd, fleet, 1), await condition()), 180_000);

/** A counter of the first member. */
async function counted(etcd, name) {
  const metrics = await (await fetch(`${etcd.urls[0]}/metrics`)).text();
  return Number(metrics.match(new RegExp(`^${name} (\\S+)`, "m"))[1]);
}

/** Waits until the servers have made `probes` requests to write, in a row, that changed nothing. */
async function untilAtRest(etcd, probes) {
  const proposals = () => counted(etcd, "etcd_server_proposals_applied_total");
  let [revision, from] = [];
  await until("the servers to rest", async () => {
    const now = await counted(etcd, "etcd_debugging_mvcc_current_revision");
    if (now !== revision) [revision, from] = [now, await proposals()];
    return await proposals() - from >= probes;
  }, 180_000);
}

for (const [release, bin] of Object.entries(ETCDS)) {
  Deno.test(`${release}: servers at rest stay in touch without writes, until etcd is full`, async () => {
    await using etcd = await oneEtcd(bin, `--quota-backend-bytes=${4 * 2 ** 20}`);
    const hosts = ["ash", "birch", "cedar"].map(loopbackHost);
    await using fleet = fleetOn(hosts, etcd, clients, () => "etcd_required = true");
    await fleet.start();
    await untilAtRest(etcd, 3 * 8);
    for (const server of fleet.servers) assert.ok((await server.cluster()).in_touch);
    await fleet.servers[0].act("disable", "m");
    await fleet.untilEnabled("m", false);

    // No other server could share a lock-out now. A probe finds that out before any write does.
    await untilAtRest(etcd, 3);
    const fill = () => etcd.put("other", "x".repeat(2 ** 20)).then(() => false, () => true);
    await until("etcd to be full", fill);
    await fleet.untilEach("a refusal", async (server) => {
      const { refusing, fault } = await server.cluster();
      return refusing && /it is full.*alarm disarm/.test(fault);
    });
  });

  Deno.test(`${release}: an etcd that only the servers use is compacted`, async () => {
    await using etcd = await oneEtcd(bin);
    await using fleet = oneServer(etcd);
    await fleet.start();
    const revision = await revisionOf(etcd);
    await growUntil("the history to go", etcd, fleet, () => etcd.lacks(revision));
    assert.equal((await fleet.servers[0].cluster()).history_warning, null);
  });

  Deno.test(`${release}: a login that sees everything compacts, or says that it may not`, async () => {
    await using etcd = await oneEtcd(bin);
    await etcd.put("x", "x");
    await etcd.ctl("del", "x");
    await etcd.requireLogin("secret", ["--prefix", "readwrite", ""]);
    const allowed = await etcd.ctl("--user=mandos:secret", "compact", "2")
      .then(() => true, (error) => !/permission denied/.test(error));
    await using fleet = oneServer(etcd, LOGIN);
    await fleet.start();
    const revision = await revisionOf(etcd);
    const warned = () => /Cannot compact.*role root/.test(fleet.servers[0].process.output);
    await growUntil("an outcome", etcd, fleet, async () => warned() || await etcd.lacks(revision));
    assert.deepEqual([await etcd.lacks(revision), warned()], [allowed, !allowed]);
  });

  const sharers = {
    "another program's key": { before: (etcd) => etcd.put("/other", "x") },
    "another program's key under the prefix": {
      before: (etcd, fleet) => etcd.put(`${fleet.prefix}registry/pods`, "x"),
    },
    "keys that come and go": {
      meanwhile: async (etcd) => (await etcd.put("/lock", "x"), await etcd.ctl("del", "/lock")),
    },
    "a login that sees only its prefix": {
      before: (etcd) => etcd.requireLogin("secret", OWN_PREFIX),
      reason: "their login may not see",
    },
  };
  for (const [what, { before, meanwhile, reason = "others use" }] of Object.entries(sharers)) {
    Deno.test(`${release}: with ${what}, nothing is compacted`, async () => {
      await using etcd = await oneEtcd(bin);
      await using fleet = oneServer(etcd, LOGIN);
      await before?.(etcd, fleet);
      await fleet.start();
      await meanwhile?.(etcd);
      const decisions = () => fleet.servers[0].process.output.split(`because ${reason}`).length - 1;
      await growUntil("three decisions", etcd, fleet, () => decisions() >= 3);
      assert.equal(await etcd.lacks(1), false);
    });
  }

  Deno.test(`${release}: history that grows unchecked is warned of, until it is compacted`, async () => {
    await using etcd = await oneEtcd(bin);
    await etcd.requireLogin("secret", OWN_PREFIX);
    await using fleet = oneServer(etcd, LOGIN);
    const [server] = fleet.servers;
    const warning = async () => (await server.cluster()).history_warning;
    await fleet.start();
    await grow(etcd, fleet, 110);
    assert.equal(await warning(), null);
    await grow(etcd, fleet, 15);
    await growUntil("a warning", etcd, fleet, warning);
    await server.process.waitFor(/etcd keeps about \d+ MiB.*their login may not see/);
    const { code, stdout } = await server.tool("status");
    assert.match(stdout, /^MANDOS WARNING: .*history grows unchecked[^]*auto-compaction-retention/);
    assert.equal(code, 1);
    assert.equal(await etcd.lacks(1), false);

    await etcd.ctl("compact", `${await revisionOf(etcd)}`);
    await growUntil("the warning to end", etcd, fleet, async () => await warning() === null);
  });
}
