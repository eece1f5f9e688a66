/** The SSH servers of Debian 12 and 13, each release unpacked into a directory to run them in. */
import { basename, join } from "node:path";
import { CACHE, ensurePackages } from "../../packaging/tools.ts";
import { exists, Process, run, until } from "./process.ts";

export const SUITES = ["bookworm", "trixie"];
const PACKAGES = ["openssh-server", "dropbear-bin", "tinysshd", "busybox"];

const rootOf = (suite) => join(CACHE, `ssh-servers-${suite}`);

/** It needs the network. */
export async function ensureSshServers(suite) {
  if (exists(rootOf(suite))) return;
  await ensurePackages(["mmdebstrap"]);
  const draft = `${rootOf(suite)}.part`;
  await run(["rm", "-rf", "--one-file-system", draft]);
  await Deno.mkdir(draft, { recursive: true });
  await run([
    ...["unshare", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"],
    ...["mmdebstrap", "--variant=extract", `--include=${PACKAGES}`, suite, draft],
  ]);
  for (const name of ["bin", "lib", "lib64"]) {
    if (!exists(join(draft, name))) await Deno.symlink(`usr/${name}`, join(draft, name));
  }
  for (const name of ["run/sshd", "keys"]) await Deno.mkdir(join(draft, name), { recursive: true });
  await Deno.writeTextFile(join(draft, "etc/passwd"), "sshd:x:64122:65534::/run/sshd:/bin/false\n");
  await Deno.rename(draft, rootOf(suite));
}

/** The command line that runs a program of that release. */
export function inSuite(suite, ...command) {
  if (!Deno.env.has("MANDOS_TEST_SANDBOX")) throw new Error("An SSH server needs the sandbox");
  return ["chroot", rootOf(suite), ...command];
}

/** A new directory for keys: its path within the release, and outside it. */
function keyDirectory(suite) {
  const outside = Deno.makeTempDirSync({ dir: join(rootOf(suite), "keys") });
  return { inside: `/keys/${basename(outside)}`, outside };
}

/** Copies a key into the release, and gives its path there. */
export function keyIn(suite, path) {
  const { inside, outside } = keyDirectory(suite);
  Deno.copyFileSync(path, join(outside, "key"));
  return `${inside}/key`;
}

async function listening(command, port, line) {
  const server = Object.assign(new Process(command), { line });
  await until(
    () => `port ${port}:\n${server.output}`,
    () => run(["ss", "-Hltn", `sport = ${port}`]),
  );
  return server;
}

/** Dropbear on loopback, with a new host key of `type`, which its `line` gives. */
export async function startDropbear(suite, port, type = "ed25519") {
  const key = `${keyDirectory(suite).inside}/key`;
  const made = await run(inSuite(suite, "dropbearkey", "-t", type, "-f", key));
  const command = inSuite(suite, "dropbear", "-FE", "-r", key, "-p", `127.0.0.1:${port}`);
  return await listening(command, port, made.match(/^\S+ AAAA\S+/m)[0]);
}

/** The same for tinyssh, which needs another program to listen for it. */
export async function startTinyssh(suite, port) {
  const keys = `${keyDirectory(suite).inside}/key`;
  await run(inSuite(suite, "tinysshd-makekey", keys));
  const line = (await run(inSuite(suite, "tinysshd-printkey", keys))).trim();
  const command = inSuite(suite, "busybox", "nc", "-ll", "-p", `${port}`, "-e", "tinysshd", keys);
  return await listening(command, port, line);
}
