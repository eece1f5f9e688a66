/** Debian's podman, with a store of its own in the cache, and a base made from Debian's packages. */
import { join } from "node:path";
import { attempt, CACHE, DIST, ensurePackages, ROOT, run } from "../../packaging/tools.ts";

/** Podman refuses a store that it has seen under another path. */
const STORE = join(Deno.realPathSync(CACHE), "podman");
const BASE = "localhost/mandos-test-base";

export const PODMAN = [
  ...["podman", `--root=${STORE}`, "--runroot=/run/mandos-podman", "--tmpdir=/run/mandos-libpod"],
  ...["--storage-driver=overlay", "--cgroup-manager=cgroupfs", "--events-backend=none"],
];

/** The build that docs/containers.md gives, on our base. */
export const buildCommand = (...options) => [
  ...[...PODMAN, "build", "--format=docker", "--pull-never", "--isolation=chroot"],
  ...[
    `--build-arg=BASE=${BASE}`,
    `--file=${join(ROOT, "packaging/Containerfile")}`,
    ...options,
    DIST,
  ],
];

/** Builds the layer that needs the network, so that a build in the sandbox finds it done. */
export async function ensureSystemLayer() {
  await ensurePackages(["buildah", "crun", "mmdebstrap", "podman"]);
  const apart = ["unshare", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"];
  if ((await attempt([...apart, ...PODMAN, "image", "exists", BASE])).code !== 0) {
    console.error("Making a Debian base image");
    const tar = `${STORE}-base.tar`;
    await run([...apart, "mmdebstrap", "--variant=apt", "bookworm", tar]);
    const path = "ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
    await run([...apart, ...PODMAN, "import", "--change", path, tar, BASE]);
    await Deno.remove(tar);
  }
  await Deno.mkdir(DIST, { recursive: true });
  await run([...apart, ...buildCommand("--target=system", "--tag=mandos-system")]);
}
