/** `deno task demo:cluster`: three servers and three members of etcd, in a network of their own. */
import { join } from "node:path";
import { compileForHost } from "../packaging/compile.ts";
import { ROOT } from "../packaging/tools.ts";
import { ensureEtcd, startEtcd } from "./support/etcd.ts";
import { machine } from "./support/machine.ts";
import { ensureClient } from "./support/peers.ts";
import { sleep, until } from "./support/process.ts";

const step = (text) => console.log(`\n== ${text}`);

async function demonstrate() {
  const { fleetOn, SIGHTED, threeHosts } = await import("./support/cluster.ts");
  const web = await machine("web1");

  const tool = async (server, ...args) => {
    const { stdout, stderr } = await server.tool(...args);
    console.log(`${server.host.name}# mandos ${args.join(" ")}\n${stdout}${stderr}`.trimEnd());
  };
  const boot = async ({ place, host, process }) => {
    const mark = process.output.length;
    await using client = web.boot(place.port, [], host.address);
    const [line] = await until(
      "the server's answer",
      () => process.output.slice(mark).match(/(Sent its secret|Refused web1).*/),
    );
    if (line.startsWith("Sent")) await client.exited;
    console.log(`${host.name}: ${line}\nclient: ${client.stdout || "(no password)"}`);
  };

  step("Starting etcd and a server on each of ash, birch and cedar");
  const hosts = await threeHosts();
  await using etcd = await startEtcd(hosts);
  await using fleet = fleetOn(hosts, etcd, `${web.section}\n${SIGHTED}\n`);
  const [ash, birch, cedar] = fleet.servers;
  ash.sees("web1");
  await fleet.start();
  await tool(ash, "status");

  step("Only ash can see web1. Past its timeout, Debian's mandos-client still boots from cedar");
  await sleep(10_000);
  await boot(cedar);

  step("It is disabled on ash, and birch refuses it");
  await tool(ash, "ctl", "--disable", "web1");
  await fleet.untilEnabled("web1", false);
  await boot(birch);
  await tool(birch, "ctl", "--why", "web1");

  step("With etcd down, birch takes a change and serves");
  await etcd.kill();
  await fleet.outOfTouch();
  await tool(birch, "ctl", "--enable", "web1");
  await boot(birch);

  step("etcd is back, and the others follow");
  await etcd.start();
  await fleet.untilEnabled("web1", true);
  await boot(ash);
}

if (Deno.env.has("MANDOS_TEST_SANDBOX")) {
  await demonstrate();
} else {
  step("Building dist/mandos, and unpacking Debian's client and etcd");
  await ensureClient();
  await ensureEtcd();
  await compileForHost();
  const args = [Deno.execPath(), "run", "-A", import.meta.filename];
  const sandbox = new Deno.Command(join(ROOT, "tests/support/sandbox.sh"), { args, cwd: ROOT });
  Deno.exit((await sandbox.spawn().status).code);
}
