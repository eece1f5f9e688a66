/** Debian's sshd, unpacked into the cache. Installing it would open port 22 on this machine. */
import { join } from "node:path";
import { CACHE, ensurePackages } from "../../packaging/tools.ts";
import { unpack } from "./peers.ts";
import { exists, Process, run } from "./process.ts";
import { inSuite, keyIn } from "./ssh-servers.ts";

const SSHD = join(CACHE, "sshd");

/** It needs the network. */
export async function ensureSshd() {
  await ensurePackages(["libwrap0", "openssh-client"]);
  await unpack(SSHD, ["openssh-server"]);
}

/** A host key such as "ed25519", "rsa-3072" or "ecdsa-256-b". It is made once, and kept. */
export async function hostKey(name) {
  const directory = join(SSHD, `keys-${name}`);
  const path = join(directory, "key");
  if (!exists(directory)) {
    const [type, bits] = name.split("-");
    const draft = await Deno.makeTempDir({ dir: SSHD });
    const size = +bits ? ["-b", bits] : [];
    await run(["ssh-keygen", "-qN", "", "-f", join(draft, "key"), "-t", type, ...size]);
    // Another test may have been quicker.
    await Deno.rename(draft, directory).catch(() => Deno.remove(draft, { recursive: true }));
  }
  return { path, line: Deno.readTextFileSync(`${path}.pub`).split(" ", 2).join(" ") };
}

/** The checker that mandos-keygen writes for the key `line`, as options of a section. */
export function keygenOptions(line, flags = "") {
  const type = line.split(" ")[0].replace(/^ssh-/, "");
  return `checker = ssh-keyscan ${flags}-t ${type} %%(host)s 2>/dev/null | grep --fixed-strings ` +
    `--line-regexp --quiet --regexp=%%(host)s" %(ssh_fingerprint)s"\nssh_fingerprint = ${line}\n`;
}

/**
 * Starts it inside `sandbox.sh`. Each of `options` is a line of sshd_config. With a `suite` from
 * ssh-servers.ts, it is the sshd of that release.
 */
export async function startSshd({ keys, address = "127.0.0.1", port = 22, options = [], suite }) {
  if (!Deno.env.has("MANDOS_TEST_SANDBOX")) throw new Error("sshd needs the sandbox");
  await Deno.mkdir("/run/sshd", { recursive: true, mode: 0o755 });
  if (!/^sshd:/m.test(Deno.readTextFileSync("/run/passwd"))) {
    Deno.writeTextFileSync("/run/passwd", "sshd:x:64122:65534::/run/sshd:/bin/false\n", {
      append: true,
    });
  }
  const sshd = new Process([
    ...suite ? inSuite(suite, "/usr/sbin/sshd") : [join(SSHD, "usr/sbin/sshd")],
    ...["-De", "-f", "/dev/null", "-p", String(port)],
    ...keys.flatMap(({ path }) => ["-h", suite ? keyIn(suite, path) : path]),
    ...[`ListenAddress ${address}`, "PidFile none", "MaxStartups 1000", ...options]
      .flatMap((line) => ["-o", line]),
  ]);
  await sshd.waitFor(/Server listening/);
  return sshd;
}
