/** The executable resolves no module outside itself: a file in /tmp could hang it, or be run. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { firstCheck, OFTEN, section } from "../support/checks.ts";
import { consoleSite } from "../support/console.ts";
import { assertBoots, stockCtl, stopCleanly } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { MANDOS } from "../support/peers.ts";
import { exists, Process, run, until } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";
import { responderKey, sshResponder } from "../support/ssh-responder.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const TRACE = "/run/trace";
const STRACE = ["strace", "-DfqA", "--seccomp-bpf", "-e", "trace=file", "-o", TRACE];
const MODULE_LOOKUP = /package\.json|node_modules|deno\.jsonc?|deno-compile|\.npmrc/;

Deno.test("no npm package of the executable is looked for in the file system", {
  ignore: Deno.env.has("MANDOS_FROM_SOURCE"),
}, async () => {
  await using _bus = await startBus();
  using peer = sshResponder({ key: responderKey() });
  const [key, rsa] = [newKey(), await machine("rsa", ["--tls-keytype=rsa"])];
  const clients = `${OFTEN}${sectionFor("imported", key)}${rsa.section}checker = true\n`;
  // The Python server now and then crashes as it saves.
  const place = await until("the Python server's state", async () => {
    const place = site({ clients });
    await using server = await place.startStock();
    await Deno.writeTextFile("/run/secret", "set at run time");
    await stockCtl("--secret", "/run/secret", "imported");
    await server.stop();
    return exists(join(place.statedir, "clients.pickle")) && place;
  }, 180_000);
  const proof = `checker = @ssh ${peer.port}\nssh_fingerprint = ${peer.script.key.line}`;
  place.write("clients.conf", clients + section("proved", "127.0.0.1", proof));
  const web = consoleSite();

  // Between them, these load every package.
  await using server = await place.start({
    program: [...STRACE, MANDOS],
    dbus: true,
    zeroconf: true,
  });
  assert.equal(await firstCheck(server, "proved"), "succeeded");
  assert.equal(await fetchSecret(place.port, key), "set at run time");
  await assertBoots(rsa, place.port);
  await run([...STRACE, MANDOS, "ctl", "--why", "proved"]);
  const flags = ["--listen", `127.0.0.1:${web.port}`, "--url", web.origin];
  await using pages = new Process([...STRACE, ...web.line(...flags)]);
  await pages.waitFor(/Now listening/);
  await run([...STRACE, ...web.line("invite", "bob", "--role", "viewer")]);
  await web.person("alice", "operator");
  await pages.stop();
  await stopCleanly(server);

  const calls = Deno.readTextFileSync(TRACE).split("\n");
  assert.ok(["clients.pickle", "users.json"].every((name) => calls.some((c) => c.includes(name))));
  // Under npx, the search for a program goes through directories called node_modules.
  const searched = Deno.env.get("PATH").split(":").filter((each) => each.includes("node_modules"));
  const isForProgram = (call) => searched.some((directory) => call.includes(`"${directory}/`));
  assert.deepEqual(calls.filter((call) => MODULE_LOOKUP.test(call) && !isForProgram(call)), []);
});
