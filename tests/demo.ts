/** `deno task demo`: a throwaway machine is unlocked, is replaced by an impostor, and is locked out. */
import { join } from "node:path";
import { compileForHost } from "../packaging/compile.ts";
import { generateKeys, machineIn } from "./support/machine.ts";
import { ensureClient, MANDOS } from "./support/peers.ts";
import { Process } from "./support/process.ts";
import { forgedKey, responderKey, sshResponder } from "./support/ssh-responder.ts";

const PASSWORD = "correct horse battery staple";
const step = (text) => console.log(`\n== ${text}`);

function freePort() {
  using listener = Deno.listen({ hostname: "::1", port: 0 });
  return listener.addr.port;
}

async function demonstrate(directory) {
  step('Enrolling the machine "demo" with Debian\'s mandos-keygen');
  const keys = join(directory, "keys");
  await Deno.mkdir(keys, { mode: 0o700 });
  await generateKeys(keys, "demo", PASSWORD);
  const machine = machineIn(keys, "demo");
  const hostKey = responderKey("ed25519");
  using ssh = sshResponder({ instead: () => Promise.resolve() }); // The machine is not up yet.
  const section = machine.section.replace(/^host = .*/m, "host = 127.0.0.1");
  const options = `checker = @ssh ${ssh.port}\nssh_fingerprint = ${hostKey.line}\n` +
    "refuse_while_up = true\ninterval = PT1S\ntimeout = PT8S\n";
  await Deno.writeTextFile(join(directory, "clients.conf"), section + options, {
    mode: 0o600,
  });
  console.log(`key_id = ${machine.keyId}\n${options.trim()}`);

  step("Serving on loopback");
  const port = freePort();
  await using server = new Process([
    MANDOS,
    ...["--configdir", directory, "--statedir", join(directory, "state")],
    ...["--address", "::1", "--port", String(port), "--no-zeroconf", "--no-dbus", "--debug"],
  ]);
  const show = async (pattern) => console.log(`server: ${(await server.waitFor(pattern))[0]}`);
  await show(/Now listening.*/);

  step("The machine boots: Debian's mandos-client fetches and decrypts its password");
  await using client = machine.boot(port);
  await show(/Sent its secret.*/);
  await client.waitFor(PASSWORD);
  await client.exited; // It removes its GnuPG directory last.
  console.log(`client: ${client.stdout}`);

  step("The machine is up, and proves it by signing with its SSH host key");
  ssh.script = { key: hostKey };
  await show(/Checker for demo succeeded/);

  const beRefused = async (pattern) => {
    await using thief = machine.boot(port);
    await show(pattern);
    await thief.stop();
    if (thief.stdout !== "") throw new Error("The client got something");
    console.log("client: (no password)");
  };
  step("Someone asks with a copy of its initramfs while it runs");
  await beRefused(/Refused demo.*/);

  step("The machine is stolen. An impostor shows its host key, which would satisfy ssh-keyscan");
  ssh.script = { key: forgedKey(hostKey.line) };
  await show(/An impostor.*/);
  await show(/Disabling client.*/);

  step("The thief boots the machine, and is refused");
  await beRefused(/(?<=Disabling client[^]*)Refused demo.*/);
  await server.stop();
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
