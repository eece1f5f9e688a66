/** Three servers of release 2.1.0 are upgraded one at a time. */
import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";
import { fleetOn, MARKER, sighted, threeHosts } from "../support/cluster.ts";
import { auditOf, stopCleanly } from "../support/control.ts";
import { startEtcd } from "../support/etcd.ts";
import { machine } from "../support/machine.ts";
import { MANDOS } from "../support/peers.ts";
import { exists, until } from "../support/process.ts";
import { released } from "../support/released.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const OLD = released("2.1.0");
const web = await machine("alpha");

/** An unlock must not keep these alive for longer than a check does. */
const watched = (seconds) => `${sighted(seconds)}extended_timeout = PT${seconds}S`;

/** The clients whose standing is settled before the first upgrade, with their options. */
const STEADY = {
  disabled: "",
  edited: "",
  "born-disabled": "enabled = False",
  "born-disabled-then-enabled": "enabled = False",
  "enabled-again": "",
  "edited-back": "",
  "timed-out": watched(3),
  "timed-out-then-disabled": watched(3),
  "timed-out-then-enabled": watched(10),
  "seen-by-one": watched(30),
  deleted: "",
  removed: "",
};
/** Those that are locked out or let in while the releases are mixed. */
const MEANWHILE = {
  ...Object.fromEntries(
    ["ash", "birch", "cedar"].flatMap((name) =>
      [`while-${name}-was-down`, `on-new-${name}`, `on-old-after-${name}`].map((each) => [each, ""])
    ),
  ),
  "lifted-on-new": "",
  "lifted-on-old": "",
  "lifted-on-old-in-vain": "",
  "timed-out-meanwhile": watched(10),
};
const OPTIONS = { ...STEADY, ...MEANWHILE };
const keys = Object.fromEntries(Object.keys(OPTIONS).map((name) => [name, newKey()]));

/** An edit to null deletes the section. */
const clientsWith = (edits = {}) =>
  `${MARKER}${web.section}\nchecker = true\n` +
  Object.entries({ ...OPTIONS, ...edits }).filter(([, options]) => options !== null)
    .map(([name, options]) => sectionFor(name, keys[name], options)).join("");

/** The cause of each lock-out on a server, by name. */
async function lockOutsOn({ api }) {
  const clients = (await Array.fromAsync(api.clients("disabled"))).flat();
  return Object.fromEntries(
    clients.filter(({ name }) => name !== "marker").map((each) => [each.name, each.lock_out.cause]),
  );
}

/** The audit trail's entries that changed the standing of a steady client. */
const changesOn = ({ place }) =>
  auditOf(place).filter(({ event, client }) =>
    ["enabled", "disabled"].includes(event) && (client in STEADY || client === web.name)
  );

/** Gives the released servers locks and lifts of each kind. Returns the lock-outs that result. */
async function makeHistory(fleet) {
  const [ash, birch, cedar] = fleet.servers;
  await ash.act("disable", "disabled");
  for (const name of ["enabled-again", "deleted", "lifted-on-new", "lifted-on-old"]) {
    await birch.act("disable", name);
    await fleet.untilEnabled(name, false);
  }
  await cedar.act("enable", "enabled-again");
  await cedar.act("enable", "born-disabled-then-enabled");
  await fleet.untilEnabled("born-disabled-then-enabled", true);
  const edits = { edited: "enabled = False", deleted: null };
  await ash.reload(clientsWith({ ...edits, "edited-back": "enabled = False" }));
  await fleet.untilEnabled("edited-back", false);
  for (const server of fleet.servers) await server.reload(clientsWith(edits));
  for (const server of fleet.servers) await server.act("remove", "removed");

  await fleet.untilEnabled("timed-out-then-disabled", false);
  await birch.act("disable", "timed-out-then-disabled");
  await fleet.untilEnabled("timed-out-then-enabled", false);
  for (const server of fleet.servers) server.sees("timed-out-then-enabled");
  for (const server of fleet.servers) await server.act("enable", "timed-out-then-enabled");
  await fleet.exchanged();
  return {
    disabled: "operator",
    edited: "config",
    "born-disabled": "config",
    "timed-out": "timeout",
    "timed-out-then-disabled": "operator",
    "lifted-on-new": "operator",
    "lifted-on-old": "operator",
  };
}

Deno.test("a rolling upgrade changes nobody's standing, and loses no lock made meanwhile", {
  ignore: !exists(OLD),
}, async () => {
  const hosts = await threeHosts();
  await using etcd = await startEtcd(hosts);
  await using fleet = fleetOn(hosts, etcd, clientsWith());
  const { servers, servers: [ash, birch, cedar] } = fleet;
  for (const server of servers) {
    server.executable = OLD;
    server.sees("timed-out-meanwhile");
  }
  birch.sees("seen-by-one");
  await fleet.start();
  const expected = await makeHistory(fleet);

  async function disable(server, name) {
    await server.act("disable", name);
    expected[name] = "operator";
  }
  async function assertStanding() {
    await fleet.settled();
    for (const server of servers) {
      const agrees = async () => isDeepStrictEqual(await lockOutsOn(server), expected);
      await until("the lock-outs to spread", agrees).catch(() => {}); // The assertion says more.
      assert.deepEqual([server.host.name, await lockOutsOn(server)], [server.host.name, expected]);
      for (const [name, key] of Object.entries(keys)) {
        const isServed = !(name in expected || name === "deleted" || name === "removed");
        assert.equal(await server.serves(key), isServed, `${name} on ${server.host.name}`);
      }
      assert.ok((await server.api.remembered()).some(({ name }) => name === "deleted"));
    }
  }
  await assertStanding();
  const changes = servers.map(changesOn);

  for (const [at, server] of servers.entries()) {
    const { name } = server.host;
    const [others, older] = [servers.toSpliced(at, 1), servers.slice(at + 1)];
    await stopCleanly(server.process);
    await disable(others.at(-1), `while-${name}-was-down`);
    for (const other of others) await other.boots(web);
    server.executable = MANDOS;
    await server.start();
    await server.boots(web);
    await disable(server, `on-new-${name}`);
    if (older.length > 0) await disable(older[0], `on-old-after-${name}`);
    await assertStanding();

    const { stdout } = await server.tool("status");
    const named = stdout.matchAll(
      /(\w+) runs an older release\. Not shared: .*enabling.*SSH proof/g,
    );
    assert.deepEqual([...named].map(([, each]) => each).sort(), older.map(({ host }) => host.name));

    if (server === ash) {
      await ash.act("enable", "lifted-on-new");
      await cedar.act("enable", "lifted-on-old");
      delete expected["lifted-on-new"];
      delete expected["lifted-on-old"];
      for (const each of servers) each.losesSightOf("timed-out-meanwhile");
      expected["timed-out-meanwhile"] = "timeout";
      await fleet.untilEnabled("timed-out-meanwhile", false);
      await assertStanding();
    } else if (server === birch) {
      // The upgraded servers do not believe this, and the last obeys them once it is upgraded.
      await disable(birch, "lifted-on-old-in-vain");
      await fleet.untilEnabled("lifted-on-old-in-vain", false);
      assert.equal((await cedar.act("enable", "lifted-on-old-in-vain")).shared, true);
    }
  }

  // The old layout may go now, and what was migrated outlasts a crash of all three.
  await etcd.ctl("del", "--prefix", `${fleet.prefix}keys/`);
  await fleet.exchanged();
  await fleet.kill();
  await fleet.start();
  await fleet.exchanged();
  await assertStanding();
  assert.deepEqual(servers.map(changesOn), changes);

  await cedar.ctl("--enable", ...Object.keys(expected));
  for (const name of ["disabled", "edited", "born-disabled", "on-old-after-ash", "on-new-ash"]) {
    await fleet.untilEnabled(name, true);
  }
});
