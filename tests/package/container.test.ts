/** packaging/Containerfile, built and run by podman as docs/containers.md says. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { assertBoots } from "../support/control.ts";
import { mounted } from "../support/host.ts";
import { machine } from "../support/machine.ts";
import { linkLocal, neighbour, on } from "../support/network.ts";
import { buildCommand, PODMAN } from "../support/podman.ts";
import { attempt, Process, run, until } from "../support/process.ts";
import { site } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const UID = 9470;
const alpha = await machine("alpha");
const key = newKey();

const podman = (...args) => run([...PODMAN, ...args]);
const inside = (...command) => podman("exec", "mandos", ...command);
const healthy = async () => (await attempt([...PODMAN, "healthcheck", "run", "mandos"])).code === 0;
const clientsNow = async () => JSON.parse(await inside("mandos-ctl", "--dump-json"));

/** The sandbox has no control groups to give, and may not be allowed to raise its limits. */
const IN_SANDBOX = ["--cgroups=disabled", "--ulimit=nofile=4096", "--ulimit=nproc=4096"];

async function startContainer({ configdir }, ...args) {
  const container = new Process([
    ...[...PODMAN, "run", "--rm", "--name=mandos", ...IN_SANDBOX, "--network=host", "--read-only"],
    ...["--cap-drop=all", "--cap-add=NET_RAW", "--ulimit=core=0", "--stop-timeout=25"],
    ...[`--volume=${configdir}:/etc/mandos:ro`, "--volume=mandos-state:/var/lib/mandos"],
    ...["mandos", ...args],
  ]);
  await until(() => `health:\n${container.output}`, () => container.status || healthy());
  assert.equal(container.status, undefined, container.output);
  return container;
}

async function stopContainer(container) {
  await podman("stop", "mandos");
  assert.equal((await container.exited).code, 0, container.output);
}

async function removeLeftovers() {
  await attempt([...PODMAN, "rm", "--all", "--force", "--time=0"]);
  await attempt([...PODMAN, "volume", "rm", "--all", "--force"]);
}

Deno.test("the container", async (test) => {
  await using _groups = await mounted(
    "mount -t cgroup2 -o ro cgroup2 /sys/fs/cgroup; mount -t tmpfs tmpfs /dev/shm",
    "/sys/fs/cgroup",
    "/dev/shm",
  );
  await removeLeftovers();
  await using _leftovers = { [Symbol.asyncDispose]: removeLeftovers };
  await run(buildCommand("--tag=mandos"));
  await podman("image", "prune", "--force");

  await using _cable = await neighbour("lan");
  await linkLocal("lan");
  const place = site({
    server: "port = 4711",
    clients: alpha.section +
      sectionFor("pinged", key, "host = ::1\nchecker = fping -q -- %%(host)s\ninterval = 1s") +
      sectionFor("littering", newKey(), "checker = sleep 0.2 & :\ninterval = 1s") +
      sectionFor("lost", newKey(), "checker = false\ntimeout = 2s\ninterval = 1s"),
  });
  await run(["chown", "-R", `${UID}:${UID}`, place.configdir]);
  let container = await startContainer(place);

  await test.step("it runs as its own user, and can write nothing of the image", async () => {
    assert.equal(await inside("sh", "-c", "stat -c %u /proc/[0-9]* | sort -u"), `${UID}\n`);
    assert.match(await inside("cat", "/proc/self/mounts"), /^\S+ \/ \S+ ro,/m);
  });

  await test.step("Debian's client finds it by Zeroconf, and the log says so", async () => {
    await using client = new Process(on("lan", [...alpha.command, "--interface=eth0"]));
    await client.waitFor(alpha.password);
    await container.waitFor(/NOTICE: Sent its secret to alpha/);
  });

  await test.step("fping works, and what checkers leave behind is reaped", async () => {
    await until("the checks", async () => {
      const { pinged, littering } = await clientsNow();
      return pinged.LastCheckerStatus === 0 && littering.LastCheckerStatus === 0;
    });
    const orphan = (await inside("sh", "-c", "sleep 0.1 >/dev/null & echo $!")).trim();
    const gone = `test ! -e /proc/${orphan}`.split(" ");
    await until("the orphan", () => inside(...gone).then(() => true, () => false));
  });

  await test.step("a locked-out client leaves it healthy", async () => {
    await until("the lock-out", async () => !(await clientsNow()).lost.Enabled);
    assert.ok(await healthy());
    assert.notEqual((await attempt([...PODMAN, "exec", "mandos", "mandos", "status"])).code, 0);
  });

  await test.step("a server that hangs makes it unhealthy", async () => {
    const server = "$(cat /proc/1/task/1/children | cut -d' ' -f1)";
    await inside("sh", "-c", `kill -STOP ${server}`);
    assert.ok(!await healthy());
    await inside("sh", "-c", `kill -CONT ${server}`);
    await until("health", healthy);
  });

  await test.step("a lock-out outlives the container, and is lifted with no bus", async () => {
    await inside("mandos-ctl", "--disable", "pinged");
    await stopContainer(container);
    container = await startContainer(place);
    assert.equal(await fetchSecret(4711, key), "");
    await inside("mandos-ctl", "--enable", "pinged");
    assert.equal(await fetchSecret(4711, key), "secret of pinged");
  });

  await test.step("it reloads", async () => {
    const late = newKey();
    Deno.writeTextFileSync(join(place.configdir, "clients.conf"), sectionFor("late", late), {
      append: true,
    });
    await inside("mandos-ctl", "--reload");
    assert.equal(await fetchSecret(4711, late), "secret of late");
    await assertBoots(alpha, 4711);
    await stopContainer(container);
  });
});
