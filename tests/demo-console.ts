/** `deno task demo:console`: a small fleet and its console on loopback, until Ctrl-C. */
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { compileForHost } from "../packaging/compile.ts";
import { generateKeys, machineIn } from "./support/machine.ts";
import { ensureClient, MANDOS } from "./support/peers.ts";
import { Process, run, sleep } from "./support/process.ts";

const PASSWORD = "correct horse battery staple";
const FAILS = "checker = echo 'No route to host' >&2; false\ninterval = PT2S";
const FLEET = {
  "web1": "",
  "web2": "",
  "mail": "",
  "build": "",
  "backup": `${FAILS}\ntimeout = PT45M`,
  "kiosk": `${FAILS}\ntimeout = PT2S`,
  "old-laptop": "enabled = False",
};

const step = (text) => console.log(`\n== ${text}`);
const interrupted = new Promise((resolve) => {
  for (const signal of ["SIGINT", "SIGTERM"]) Deno.addSignalListener(signal, () => resolve(true));
});

function freePort() {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

async function enrol(directory) {
  const keys = join(directory, "keys");
  await Deno.mkdir(keys, { mode: 0o700 });
  await generateKeys(keys, "db1", PASSWORD);
  const machine = machineIn(keys, "db1");
  // The others never boot, so any key will do, and any secret.
  const secret = machine.section.match(/^secret =.*(\n[ \t]+.*)*/m)[0];
  const sections = [
    "[DEFAULT]\nchecker = true\ninterval = PT20S\n",
    `${machine.section.replace(/^host =.*/m, "host = db1.example.org")}` +
    "approval_delay = PT4M\napproved_by_default = False\n",
    ...Object.entries(FLEET).map(([name, options]) =>
      `[${name}]\nhost = ${name}.example.org\nkey_id = ${randomBytes(32).toString("hex")}\n` +
      `fingerprint = ${randomBytes(20).toString("hex")}\n${secret}\n${options}\n`
    ),
  ];
  await Deno.writeTextFile(join(directory, "clients.conf"), sections.join("\n"), { mode: 0o600 });
  return machine;
}

async function demonstrate(directory) {
  step("Enrolling a fleet");
  const machine = await enrol(directory);
  const state = join(directory, "state");
  const settings = `[DEFAULT]\ncontrol_socket = ${state}/control\n`;
  await Deno.writeTextFile(join(directory, "mandos.conf"), settings);

  step("Serving on loopback");
  const [port, webPort] = [freePort(), freePort()];
  await using server = new Process([
    ...[MANDOS, "--configdir", directory, "--statedir", state, "--port", String(port)],
    ...["--address", "::1", "--no-zeroconf", "--no-dbus", "--debug"],
  ]);
  await server.waitFor(/Now listening/);
  const command = [MANDOS, "console", "--statedir", join(directory, "console")];
  await using web = new Process([
    ...command,
    ...["--listen", `127.0.0.1:${webPort}`, "--url", `http://localhost:${webPort}`],
    ...["--socket", join(state, "console")],
  ]);
  await web.waitFor(/Following the Mandos server/);

  step("Open this in a browser on this machine, and make a passkey. Ctrl-C ends the demo");
  console.log((await run([...command, "invite", "demo", "--role", "operator"])).trim());
  console.log(`From another machine, first: ssh -L ${webPort}:127.0.0.1:${webPort} THIS-HOST`);

  do {
    step("db1 boots, and Debian's mandos-client waits for your approval");
    await using client = machine.boot(port, ["--retry=10"]);
    if (await Promise.race([interrupted, client.exited]) === true) break;
    console.log(`client: ${client.stdout}`);
  } while (!await Promise.race([interrupted, sleep(20_000)]));
}

step("Building dist/mandos");
await ensureClient();
await compileForHost();
const directory = await Deno.makeTempDir({ prefix: "mandos-demo-" });
try {
  await Deno.chmod(directory, 0o755); // The server stops being root, and must still get in.
  await demonstrate(directory);
} finally {
  await Deno.remove(directory, { recursive: true });
}
Deno.exit();
