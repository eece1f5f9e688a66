/** Booting machines: keys from Debian's `mandos-keygen`, and Debian's `mandos-client`. */
import { join } from "node:path";
import { CACHE } from "../../packaging/tools.ts";
import { STOCK_CLIENT, STOCK_KEYGEN } from "./peers.ts";
import { exists, Process, run } from "./process.ts";

/** Writes keys, DH parameters and a clients.conf section for `password` into `directory`. */
export async function generateKeys(directory, name, password, flags = []) {
  const keygen = [STOCK_KEYGEN, "--dir", directory, "--name", name];
  await run([...keygen, "--length", "2048", "--sublength", "2048", ...flags]);
  await Deno.writeTextFile(join(directory, "password"), password);
  const section = await run([...keygen, "--passfile", join(directory, "password"), "--no-ssh"]);
  await Deno.writeTextFile(join(directory, "section"), section);
  await run(["certtool", "--get-dh-params", "--outfile", join(directory, "dh.pem")]);
}

export function machineIn(directory, name) {
  const section = Deno.readTextFileSync(join(directory, "section"));
  const keyFlags = [
    `--pubkey=${directory}/pubkey.txt`,
    `--seckey=${directory}/seckey.txt`,
    `--tls-pubkey=${directory}/tls-pubkey.pem`,
    `--tls-privkey=${directory}/tls-privkey.pem`,
    `--dh-params=${directory}/dh.pem`,
    "--network-hook-dir=/nonexistent",
  ];
  return {
    name,
    directory,
    /** For clients.conf. It has no checker, and more options may be appended. */
    section,
    password: Deno.readTextFileSync(join(directory, "password")),
    keyId: section.match(/^key_id = (\w+)/m)[1].toUpperCase(),
    /** The client's command line, without the flags that say where the server is. */
    command: [STOCK_CLIENT, ...keyFlags],
    /** Starts the client against loopback. It prints the password, or retries for ever. */
    boot: (port, flags = [], address = "::1") =>
      new Process([
        STOCK_CLIENT,
        ...keyFlags,
        `--connect=${address}:${port}`,
        "--interface=none",
        "--retry=0.3",
        ...flags,
      ]),
  };
}

/** The machine called `name`. Its keys are made once, with these `flags` for keygen, and kept in the cache. */
export async function machine(name, flags = []) {
  const directory = join(CACHE, "machines", name);
  if (!exists(directory)) {
    await Deno.mkdir(join(CACHE, "machines"), { recursive: true });
    const draft = await Deno.makeTempDir({ dir: join(CACHE, "machines") });
    await generateKeys(draft, name, `password of ${name}`, flags);
    // Another test may have been quicker.
    await Deno.rename(draft, directory).catch(() => Deno.remove(draft, { recursive: true }));
  }
  return machineIn(directory, name);
}
