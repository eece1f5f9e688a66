/** What the build scripts share: the project's directories, running programs, Debian packages. */
import { fileURLToPath } from "node:url";
import { dirname, join } from "node:path";

export const ROOT: string = dirname(dirname(fileURLToPath(import.meta.url)));
export const DIST: string = join(ROOT, "dist");
export const CACHE: string = join(ROOT, ".cache");

export type CommandResult = {
  readonly code: number;
  readonly stdout: string;
  readonly stderr: string;
};
export type RunOptions = Pick<Deno.CommandOptions, "cwd" | "env" | "uid" | "gid">;

/** Runs a program to its end. A program that is not installed gives status 127. */
export async function attempt(
  [program, ...args]: readonly [string, ...string[]],
  options: RunOptions = {},
): Promise<CommandResult> {
  try {
    const output = await new Deno.Command(program, { ...options, args, stdin: "null" }).output();
    const text = new TextDecoder();
    return {
      code: output.code,
      stdout: text.decode(output.stdout),
      stderr: text.decode(output.stderr),
    };
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
    return { code: 127, stdout: "", stderr: `${program}: not found` };
  }
}

/** Runs a program that must succeed, and returns its output. */
export async function run(
  command: readonly [string, ...string[]],
  options: RunOptions = {},
): Promise<string> {
  const { code, stdout, stderr } = await attempt(command, options);
  if (code !== 0) throw new Error(`${command.join(" ")} exited with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

export function exists(path: string): boolean {
  try {
    Deno.lstatSync(path);
    return true;
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return false;
    throw error;
  }
}

/** Installs those of the Debian `packages` that are missing, without starting their services. */
export async function ensurePackages(packages: readonly string[]): Promise<void> {
  const query = await attempt(["dpkg-query", "-Wf", "${Package} ${db:Status-Status}\n"]);
  const installed = new Set(query.stdout.split("\n"));
  const missing = packages.filter((name) => !installed.has(`${name} installed`));
  if (missing.length === 0) return;
  const advice = `Install them with: apt-get install --no-install-recommends ${missing.join(" ")}`;
  if (Deno.uid() !== 0) throw new Error(`Debian packages are missing. ${advice}`);
  console.error(`Installing ${missing.join(" ")}`);
  // Package scripts take SYSTEMD_OFFLINE and runlevel 1 to mean "start nothing".
  const env = { DEBIAN_FRONTEND: "noninteractive", SYSTEMD_OFFLINE: "1", RUNLEVEL: "1" };
  const apt = ["apt-get", "-qqy", "-o", "DPkg::Lock::Timeout=600"] as const;
  await attempt([...apt, "update"]);
  const result = await attempt([...apt, "install", "--no-install-recommends", ...missing], { env });
  if (result.code !== 0) throw new Error(`${result.stderr}\nPackages are missing. ${advice}`);
}
