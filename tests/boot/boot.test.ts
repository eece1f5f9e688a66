/** A Debian guest with a LUKS root and the stock client in its initramfs, under QEMU. */
import assert from "node:assert/strict";
import { auditOf, ctl } from "../support/control.ts";
import { rootOf } from "../support/debian-root.ts";
import { ip } from "../support/network.ts";
import { STOCK_KEYGEN } from "../support/peers.ts";
import { Process, run, until } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";

const ROOT = rootOf("guest");
const PASSWORD = "nobody types this";
const PATIENCE = 900_000;

await Deno.writeTextFile("/run/password", PASSWORD);
await run(["mke2fs", "-q", "-t", "ext4", "-d", ROOT, "/run/plain.img", "1500M"]);
// QEMU's own LUKS driver fills the volume, so the host needs no device mapper.
await run([
  "sh",
  "-ec",
  `cd /run; truncate -s 1502M root.img
  cryptsetup luksFormat -q --type luks1 --pbkdf-force-iterations 1000 root.img password
  qemu-img convert -n --object secret,id=key,file=password plain.img \\
    --target-image-opts driver=luks,key-secret=key,file.filename=root.img`,
]);
const section = await run([
  STOCK_KEYGEN,
  `--dir=${ROOT}/etc/keys/mandos`,
  "--name=guest",
  "--passfile=/run/password",
  "--no-ssh",
]);
await ip("tuntap add dev tap0 mode tap");
await ip("link set dev tap0 up");

function powerOn() {
  return new Process([
    ...["qemu-system-x86_64", "-m", "1024", "-nographic", "-no-reboot", "-snapshot"],
    ...["-kernel", `${ROOT}/vmlinuz`, "-initrd", `${ROOT}/initrd.img`],
    // QEMU translates code anew for each address that it runs at. With random addresses, dropping
    // what it made of the initramfs stalls the guest for long enough that systemd gives up.
    ...["-append", "console=ttyS0 root=/dev/mapper/root quiet norandmaps"],
    ...["-drive", "file=/run/root.img,format=raw,if=virtio", "-device", "virtio-rng-pci"],
    ...["-nic", "tap,ifname=tap0,script=no,downscript=no,model=virtio-net-pci"],
  ]);
}

const gist = (guest) =>
  console.log(
    guest.stdout.match(/^.*(unlock|cryptsetup|lockup|Debian GNU|login:).*$/gm)?.join("\n"),
  );

Deno.test("an encrypted guest boots unattended, and stays at the prompt once it is disabled", async () => {
  await using _bus = await startBus();
  const place = site({ clients: `${section}checker = true\n` });
  await using _server = await place.start({ dbus: true, zeroconf: true });
  {
    await using guest = powerOn();
    await guest.waitFor(/guest login:/, PATIENCE);
    gist(guest);
    assert.match(guest.stdout, /Please unlock disk root/);
    assert.match(auditOf(place).find(({ event }) => event === "unlocked").address, /^fe80:/);
  }

  await ctl("--disable", "guest");
  await using guest = powerOn();
  await until(
    "three refusals",
    () => auditOf(place).filter(({ event }) => event === "rejected").length >= 3,
    PATIENCE,
  );
  gist(guest);
  assert.match(guest.stdout, /Please unlock disk root/);
  assert.doesNotMatch(guest.stdout, /set up successfully|login:/);
});
