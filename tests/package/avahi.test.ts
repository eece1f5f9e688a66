/** The confined service beside Debian's Avahi, both under systemd. */
import assert from "node:assert/strict";
import { bootSystem } from "../support/container.ts";
import { machine } from "../support/machine.ts";
import { assertFinds, ip, neighbour } from "../support/network.ts";
import { until } from "../support/process.ts";
import { DEB } from "./support.ts";

Deno.test("machines find it while an exclusive Avahi restarts, stops and starts", async () => {
  const alpha = await machine("alpha");
  await using _cable = await neighbour("lan");
  await ip("address add 192.0.2.1/24 dev lan");
  await ip("link property add dev lan altname enp1s0");
  await using system = await bootSystem("python", { "/root/ours.deb": DEB });
  const { sh, write } = system;
  await sh("dpkg -i /root/ours.deb");
  await write("/etc/mandos/clients.conf", alpha.section, { append: true });
  await write("/etc/mandos/mandos.conf", "interface = enp1s0\ndebuglevel = INFO\n", {
    append: true,
  });

  /** Runs `script`, and has a machine boot once the server has announced itself by these `means`. */
  async function assertFoundAfter(script, means) {
    const count = async () =>
      (await sh("journalctl -u mandos")).match(RegExp(`on lan at fe80[^,]*${means}`, "gm"))?.length;
    const before = await count();
    await sh(script);
    await until(`an announcement after ${script}`, async () => await count() !== before);
    await assertFinds(alpha, "lan");
  }
  await assertFoundAfter("systemctl restart mandos", "$");
  await assertFoundAfter(
    `sed -i 's/^#disallow-other-stacks=no/disallow-other-stacks=yes/' /etc/avahi/avahi-daemon.conf
    systemctl restart avahi-daemon`,
    ", through Avahi",
  );
  assert.match(await sh("mandos --check"), /can announce on lan, through Avahi/);
  await assertFoundAfter("systemctl stop avahi-daemon", ", by repetition");
  // The bus would have started it for a call to its well-known name.
  assert.equal(await sh("systemctl is-active avahi-daemon || true"), "inactive");
  await assertFoundAfter("systemctl start avahi-daemon", ", through Avahi");
  await assertFoundAfter("systemctl restart mandos", ", through Avahi");
  assert.doesNotMatch(await sh("journalctl -u avahi-daemon"), /bind\(\) failed|Failed to create/);
});
