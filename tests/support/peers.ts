/** Debian's Mandos programs, unpacked into the cache. Installing the client would rebuild the initramfs. */
import { join } from "node:path";
import { attempt, CACHE, DIST, ensurePackages, exists, run } from "../../packaging/tools.ts";

const PEERS = join(CACHE, "peers");
const TRIPLET = `${Deno.build.arch}-linux-gnu`;

export const EXECUTABLE = join(DIST, "mandos");
/** The program under test: the executable, or the script by which tests/run.ts runs the source. */
export const MANDOS = Deno.env.has("MANDOS_FROM_SOURCE") ? join(DIST, "source/mandos") : EXECUTABLE;
export const STOCK_CLIENT = join(PEERS, `usr/lib/${TRIPLET}/mandos/plugins.d/mandos-client`);
export const STOCK_KEYGEN = join(PEERS, "usr/sbin/mandos-keygen");
export const STOCK_SERVER = ["/usr/bin/python3", join(PEERS, "usr/sbin/mandos")];
export const STOCK_CTL = ["/usr/bin/python3", join(PEERS, "usr/sbin/mandos-ctl")];
export const STOCK_MONITOR = ["/usr/bin/python3", join(PEERS, "usr/sbin/mandos-monitor")];
export const PROMTOOL = join(CACHE, "prometheus/usr/bin/promtool");

/** What the client and `mandos-keygen` need. */
const CLIENT_PACKAGES = [
  "gnupg",
  "gnutls-bin",
  "libavahi-core7",
  "libgpgme11",
  "libnl-route-3-200",
];
const TEST_PACKAGES = [
  ...CLIENT_PACKAGES,
  "avahi-daemon",
  "avahi-utils",
  "dbus",
  "fping",
  "faketime",
  "iproute2",
  "nftables",
  "procps",
  "python3-dbus",
  "python3-gi",
  "python3-urwid",
  "tmux",
];

/** Unpacks Debian's `packages` into `directory`, unless that has been done. */
export async function unpack(directory, packages) {
  if (exists(directory)) return;
  const cwd = `${directory}.part`;
  await Deno.mkdir(cwd, { recursive: true });
  const download = () => attempt(["apt-get", "download", ...packages], { cwd });
  if ((await download()).code !== 0) {
    await attempt(["apt-get", "update"]);
    const { code, stderr } = await download();
    if (code !== 0) {
      throw new Error(`${stderr}\nThis needs "apt-get download ${packages.join(" ")}" to work.`);
    }
  }
  for (const { name } of [...Deno.readDirSync(cwd)]) {
    if (name.endsWith(".deb")) await run(["dpkg-deb", "-x", name, "."], { cwd });
  }
  await Deno.rename(cwd, directory);
}

export async function ensureClient() {
  await ensurePackages(CLIENT_PACKAGES);
  await unpack(PEERS, ["mandos", "mandos-client"]);
}

export async function ensurePeers() {
  await ensurePackages(TEST_PACKAGES);
  await ensureClient();
  await unpack(join(CACHE, "prometheus"), ["prometheus"]);
}

/** Debian's mandos package itself. */
export function stockPackage() {
  return join(
    PEERS,
    [...Deno.readDirSync(PEERS)].find(({ name }) => name.startsWith("mandos_")).name,
  );
}
