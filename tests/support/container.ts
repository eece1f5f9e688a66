/** A throwaway Debian system under a real systemd, inside the sandbox. */
import { rootOf } from "./debian-root.ts";
import { attempt, Process, run, until } from "./process.ts";

let containers = 0;

/** The system gets a control group of its own below the test's, which goes when it does. */
const BOOT = `mount -t cgroup2 cgroup2 /sys/fs/cgroup
group=/sys/fs/cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)/$1
mkdir "$group"
echo $$ >"$group/cgroup.procs"
exec unshare --cgroup --pid --fork --mount-proc --kill-child sh -ec '
  umount /sys/fs/cgroup; mount -t cgroup2 cgroup2 /sys/fs/cgroup
  exec systemd-nspawn --quiet --boot --register=no --keep-unit --link-journal=no --console=passive \\
    --resolv-conf=off --timezone=off --capability=CAP_NET_ADMIN --directory="$0"' "$0"`;

/** `files` maps paths in the system to files here. It shares the sandbox's network. */
export async function bootSystem(name, files) {
  const base = `/run/system${containers++}`;
  const root = `${base}/root`;
  await run([
    "sh",
    "-ec",
    `mkdir ${base}; mount -t tmpfs tmpfs ${base}; cd ${base}; mkdir root upper work
    mount -t overlay -o lowerdir="$0",upperdir=upper,workdir=work overlay root
    rm -f root/usr/sbin/policy-rc.d`,
    rootOf(name),
  ]);
  for (const [path, from] of Object.entries(files)) await Deno.copyFile(from, root + path);

  const group = `mandos-test-${crypto.randomUUID()}`;
  const nspawn = new Process(["unshare", "--mount", "sh", "-ec", BOOT, root, group]);
  const childOf = (pid, name) =>
    until(
      () =>
        `${name}:
${nspawn.output}`,
      async () => (await attempt(["pgrep", "-x", "-P", `${pid}`, name])).stdout.trim(),
    );
  const supervisor = await childOf(nspawn.pid, "systemd-nspawn");
  const init = await childOf(supervisor, "systemd");
  const enter = (
    script,
  ) => [
    "nsenter",
    "--all",
    `--target=${init}`,
    "env",
    "-i",
    "PATH=/usr/sbin:/usr/bin",
    "sh",
    "-ec",
    `exec 2>&1; ${script}`,
  ];
  await until(
    "the system to boot",
    async () =>
      /running|degraded/.test((await attempt(enter("systemctl is-system-running"))).stdout),
  );
  return {
    /** Runs a script, which must succeed, with no terminal and no input. */
    sh: async (script) => (await run(enter(script))).trim(),
    write: (path, text, options) => Deno.writeTextFile(root + path, text, options),
    async [Symbol.asyncDispose]() {
      Deno.kill(Number(supervisor), "SIGTERM");
      await nspawn.exited;
      await run([
        "unshare",
        "--mount",
        "sh",
        "-ec",
        `mount -t cgroup2 cgroup2 /sys/fs/cgroup
        find /sys/fs/cgroup -depth -type d -path "*/$0*" -delete`,
        group,
      ]);
      await run(["umount", "--recursive", base]);
    },
  };
}
