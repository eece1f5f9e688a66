/** Throwaway Debian systems, made once with mmdebstrap and kept in the cache. */
import { join } from "node:path";
import { CACHE, ensurePackages, exists, run } from "../../packaging/tools.ts";

const BASE = ["systemd-sysv", "dbus", "iproute2", "procps"];
const CHECKERS = ["fping", "libcap2-bin", "openssh-client", "openssh-server"];
const MAIL = ["bsd-mailx", "exim4-daemon-light"];

const GUEST_SETUP = `
echo guest >"$1/etc/hostname"
echo 'root /dev/vda none luks,initramfs' >"$1/etc/crypttab"
echo '/dev/mapper/root / ext4 defaults 0 0' >"$1/etc/fstab"
chroot "$1" update-initramfs -u`;

const SYSTEMS = {
  plain: { packages: [...BASE, ...CHECKERS, ...MAIL] },
  /** All that Debian's mandos package depends on, but not that package. */
  python: {
    packages: [
      ...BASE,
      "fping",
      "adduser",
      "avahi-daemon",
      "gnupg",
      "python3-dbus",
      "python3-gi",
      "python3-urwid",
    ],
  },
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
  const { packages, setup = "true" } = SYSTEMS[name];
  const draft = `${rootOf(name)}.part`;
  await run(["rm", "-rf", "--one-file-system", draft]);
  await Deno.mkdir(draft, { recursive: true });
  await run([
    ...["unshare", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"],
    ...["mmdebstrap", "--variant=apt", `--include=${packages}`, `--customize-hook=${setup}`],
    ...["bookworm", draft],
  ]);
  await Deno.rename(draft, rootOf(name));
}
