/** Debian's Mandos programs, unpacked into the cache. Installing the client would rebuild the initramfs. */
import { join } from "node:path";
import { attempt, CACHE, DIST, ensurePackages, exists, run } from "../../packaging/tools.ts";

const PEERS = join(CACHE, "peers");
const TRIPLET = `${Deno.build.arch}-linux-gnu`;

export const MANDOS = join(DIST, "mandos");
export const STOCK_CLIENT = join(PEERS, `usr/lib/${TRIPLET}/mandos/plugins.d/mandos-client`);
export const STOCK_KEYGEN = join(PEERS, "usr/sbin/mandos-keygen");
export const STOCK_SERVER = ["/usr/bin/python3", join(PEERS, "usr/sbin/mandos")];
export const STOCK_CTL = ["/usr/bin/python3", join(PEERS, "usr/sbin/mandos-ctl")];
export const STOCK_MONITOR = ["/usr/bin/python3", join(PEERS, "usr/sbin/mandos-monitor")];

/** What the client and `mandos-keygen` need. */
export const CLIENT_PACKAGES = [
  "gnupg",
  "gnutls-bin",
  "libavahi-core7",
  "libgpgme11",
  "libnl-route-3-200",
];
export const TEST_PACKAGES = [
  ...CLIENT_PACKAGES,
  "avahi-daemon",
  "avahi-utils",
  "dbus",
  "fping",
  "iproute2",
  "procps",
  "python3-dbus",
  "python3-gi",
  "python3-urwid",
  "tmux",
];

export async function ensurePeers(packages = TEST_PACKAGES) {
  await ensurePackages(packages);
  if (exists(PEERS)) return;
  const cwd = `${PEERS}.part`;
  await Deno.mkdir(cwd, { recursive: true });
  const download = () => attempt(["apt-get", "download", "mandos", "mandos-client"], { cwd });
  if ((await download()).code !== 0) {
    await attempt(["apt-get", "update"]);
    const { code, stderr } = await download();
    if (code !== 0) {
      throw new Error(`${stderr}\nThis needs "apt-get download mandos mandos-client" to work.`);
    }
  }
  for (const { name } of [...Deno.readDirSync(cwd)]) {
    if (name.endsWith(".deb")) await run(["dpkg-deb", "-x", name, "."], { cwd });
  }
  await Deno.rename(cwd, PEERS);
}
