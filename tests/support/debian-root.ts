/** Throwaway Debian systems, made once with mmdebstrap and kept in the cache. */
import { join } from "node:path";
import { CACHE, ensurePackages, exists, run } from "../../packaging/tools.ts";

const BASE = ["systemd-sysv", "dbus", "iproute2", "procps"];
const CHECKERS = ["fping", "libcap2-bin", "openssh-client", "openssh-server"];
const MAIL = ["bsd-mailx", "exim4-daemon-light"];
/** All that Debian's mandos package depends on, but not that package. */
const FOR_PYTHON = [
  "adduser",
  "avahi-daemon",
  "fping",
  "gnupg",
  "python3-dbus",
  "python3-gi",
  "python3-urwid",
];
const FOR_CLIENT_13 = ["gnutls-bin", "libavahi-core7", "libgpgme11t64", "libnl-route-3-200"];

const TRIXIE_SETUP = `
chroot "$1" sh -ec 'cd /root; apt-get download mandos mandos-client
  for deb in *.deb; do dpkg-deb -x $deb /opt; done
  mv mandos_*.deb theirs.deb'`;

const GUEST_SETUP = `
echo guest >"$1/etc/hostname"
echo 'root /dev/vda none luks,initramfs' >"$1/etc/crypttab"
echo '/dev/mapper/root / ext4 defaults 0 0' >"$1/etc/fstab"
chroot "$1" update-initramfs -u`;

const SYSTEMS = {
  plain: { packages: [...BASE, ...CHECKERS, ...MAIL] },
  etcd: { suite: "trixie", packages: ["etcd-server", "etcd-client"] },
  python: { packages: [...BASE, ...FOR_PYTHON] },
  /** Debian 13, with its mandos package in /root, and that and its client unpacked in /opt. */
  trixie: {
    suite: "trixie",
    packages: [...BASE, ...FOR_PYTHON, ...FOR_CLIENT_13],
    setup: TRIXIE_SETUP,
  },
  /** Debian 12 has no ntfy server. */
  ntfy: { suite: "trixie", packages: ["ntfy"] },
  guest: {
    packages: [
      ...BASE,
      "linux-image-cloud-amd64",
      "cryptsetup-initramfs",
      "gnupg",
      "mandos-client",
    ],
    setup: GUEST_SETUP,
  },
};

export const rootOf = (name) => join(CACHE, "roots", name);

/** This needs the network, so it is done before a sandbox is entered. */
export async function ensureRoot(name) {
  if (exists(rootOf(name))) return;
  await ensurePackages(["mmdebstrap"]);
  console.error(`Making the Debian system "${name}"`);
  const { packages, setup = "true", suite = "bookworm" } = SYSTEMS[name];
  const draft = `${rootOf(name)}.part`;
  await run(["rm", "-rf", "--one-file-system", draft]);
  await Deno.mkdir(draft, { recursive: true });
  await run([
    ...["unshare", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"],
    ...["mmdebstrap", "--variant=apt", `--include=${packages}`, `--customize-hook=${setup}`],
    ...[suite, draft],
  ]);
  await Deno.rename(draft, rootOf(name));
}
