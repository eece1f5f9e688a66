/** `refuse_while_up`, with Debian's client as the copy and as the machine. */
import assert from "node:assert/strict";
import { checksOf, firstCheck, nameService } from "../support/checks.ts";
import { assertBoots, auditOf, ctl, stopCleanly } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { attempt, run, sleep, until } from "../support/process.ts";
import { site } from "../support/site.ts";
import { responderKey, sshResponder } from "../support/ssh-responder.ts";
import { startDropbear } from "../support/ssh-servers.ts";
import { hostKey, startSshd } from "../support/sshd.ts";

const [ED, ECDSA] = await Promise.all(["ed25519", "ecdsa-256"].map(hostKey));
const web1 = await machine("web1");

/** A server that checks web1 only when it is told to. */
function guarding(lines, host = "127.0.0.1") {
  const own = web1.section.replace(/^host = .*/m, `host = ${host}`);
  const options = `checker = @ssh\nssh_fingerprint = ${lines.join("\n  ")}\nrefuse_while_up = true`;
  return site({ clients: `${own}${options}\ninterval = P30D\ntimeout = P60D\n` });
}

async function startChecked(place) {
  const server = await place.start();
  await ctl("--start-checker", "web1");
  assert.equal(await firstCheck(server, "web1"), "succeeded");
  return server;
}

const eventsOf = (place, name) => auditOf(place).filter(({ event }) => event === name);
const refusals = (place) => eventsOf(place, "rejected").map(({ reason }) => reason);

/** Has a copy ask until it has been refused `count` more times. It must get nothing. */
async function assertRefused(place, count) {
  const before = refusals(place).length;
  await using copy = web1.boot(place.port);
  await until("refusals", () => copy.status || refusals(place).length >= before + count, 120_000);
  assert.equal(copy.stdout, "");
}

Deno.test("a copy that keeps asking earns no penalty from OpenSSH 10", async () => {
  await using sshd = await startSshd({ suite: "trixie", keys: [ED, ECDSA] });
  // The Ed25519 key is yet to be installed, so the first proof takes two connections.
  const place = guarding([responderKey("ed25519").line, ECDSA.line]);
  await using server = await startChecked(place);
  await assertRefused(place, 6);
  assert.deepEqual(new Set(refusals(place)), new Set(["still_up"]));
  const connections = sshd.output.match(/Connection (closed|reset) by/g).length;
  assert.ok(connections <= 2 + refusals(place).length + 1, sshd.output);
  assert.match(await ctl("--why", "web1"), /^web1 would not be unlocked now: .*it was running/);

  await sshd.stop();
  await assertBoots(web1, place.port);
  await stopCleanly(server);
});

Deno.test("a penalty that others earn for the server's address serves no copy", async () => {
  await using sshd = await startSshd({ suite: "trixie", keys: [ED] });
  const place = guarding([ED.line]);
  await using server = await startChecked(place);
  // Connections that end together earn a second each, which outlasts this test.
  const others = await Promise.all(Array.from({ length: 90 }, async () => {
    const connection = await Deno.connect({ hostname: "127.0.0.1", port: 22 });
    await connection.read(new Uint8Array(100));
    return connection;
  }));
  for (const connection of others) connection.close();
  await until("a penalty", async () => {
    await attempt(["ssh-keyscan", "-t", "ed25519", "127.0.0.1"]);
    return /drop connection.*penalty/.test(sshd.output);
  });
  await assertRefused(place, 1);
  assert.equal(refusals(place)[0], "turned_away");
  assert.match(await ctl("--why", "web1"), /not be unlocked[^]*do: .*PerSourcePenaltyExemptList/);

  await ctl("--start-checker", "web1");
  const check = await until("a check", () => checksOf(server, "web1")[1]);
  assert.match(check, /PerSourcePenalties.*Not allowed at this time/);
  await assertRefused(place, 1);

  await sshd.stop();
  await assertBoots(web1, place.port);
});

Deno.test("a slow sshd, or a name service that is silent, serves no copy", async () => {
  await using _names = await nameService("127.0.0.1 hang\n");
  const key = responderKey();
  using peer = sshResponder({ key }, { port: 22 });
  const place = guarding([key.line], "hang");
  await using first = await startChecked(place);
  await stopCleanly(first);
  Deno.writeTextFileSync("/run/hosts", "");
  await using _restarted = await place.start();
  peer.script = { key: { ...key, sign: (hash) => sleep(4000).then(() => key.sign(hash)) } };
  await assertRefused(place, 2);
  assert.deepEqual(new Set(refusals(place)), new Set(["still_up"]));

  peer[Symbol.dispose]();
  await assertBoots(web1, place.port);
});

Deno.test("a machine that reboots is served at once, or behind a proxy at its retry", async (t) => {
  const key = responderKey();
  const nft = (rules) => run(["nft", rules]);
  const AT_ITS_PROMPT = {
    "nothing listens": [() => undefined, []],
    "its initramfs has Dropbear": [() => startDropbear("trixie", 22, "ecdsa"), []],
    "its Dropbear has another type of key": [() => startDropbear("bookworm", 22), []],
    "its address is silent": [async () => {
      const chain = "chain input { type filter hook input priority 0; tcp dport 22 drop; }";
      await nft(`table inet down { ${chain}; }`);
      return { [Symbol.asyncDispose]: () => nft("delete table inet down") };
    }, []],
    "a proxy takes the connection, and drops it": [
      () => sshResponder({ instead: async () => {} }, { port: 22 }),
      ["maybe_up"],
    ],
  };
  for (const [name, [reboot, expected]] of Object.entries(AT_ITS_PROMPT)) {
    await t.step(name, async () => {
      const place = guarding([key.line]);
      using running = sshResponder({ key }, { port: 22 });
      await using server = await startChecked(place);
      running[Symbol.dispose]();
      await sleep(0);
      await using _initramfs = await reboot();
      if (expected.length > 0) {
        await using _firstTry = web1.boot(place.port, ["--retry=3600"]);
        await until("the check that a refusal starts", () => checksOf(server, "web1")[1]);
      }
      await assertBoots(web1, place.port);
      assert.deepEqual(refusals(place), expected);

      const { length } = checksOf(server, "web1");
      await ctl("--start-checker", "web1");
      await until("a check", () => checksOf(server, "web1")[length]);
      await stopCleanly(server);
      assert.deepEqual(eventsOf(place, "impostor"), []);
    });
  }
});
