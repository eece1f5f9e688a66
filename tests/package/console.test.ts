/** The console's unit, from the package, under a real systemd. */
import assert from "node:assert/strict";
import { caller, certificate } from "../support/console.ts";
import { bootSystem } from "../support/container.ts";
import { SoftPasskey } from "../support/passkey.ts";
import { until } from "../support/process.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";
import { DEB } from "./support.ts";

const statusAt = (who, path, status) =>
  until(
    `${status} at ${path}`,
    async () => (await who.get(path).catch(() => {}))?.status === status,
  );

Deno.test("the console is off until enabled, and then serves TLS in confinement", async () => {
  const { cert, key: tlsKey } = await certificate(Deno.makeTempDirSync());
  await using system = await bootSystem("plain", {
    "/root/ours.deb": DEB,
    "/root/console.crt": cert,
    "/root/console.key": tlsKey,
  });
  const { sh, write } = system;
  const key = newKey();
  await sh("dpkg -i /root/ours.deb");
  const state = "systemctl show --value -p ActiveState -p UnitFileState mandos-console";
  assert.equal(await sh(state), "inactive\ndisabled");
  const asks = "approval_delay = PT4M\napproved_by_default = False";
  await write("/etc/mandos/clients.conf", sectionFor("db", key, asks));
  await write("/etc/mandos/mandos.conf", "[DEFAULT]\nport = 4711\nzeroconf = False\n");

  // A token from before its first start, and no settings or certificate at all.
  const token = await sh("mandos console token tv --role viewer");
  await sh("systemctl restart mandos; systemctl enable --now mandos-console");
  await statusAt(caller("http://localhost:8470", { token }), "/v1/clients/db", 200);

  const origin = "https://localhost:8443";
  const flags = `--listen [::]:8443 --url ${origin} --tls-cert console.crt --tls-key console.key`;
  await write("/etc/default/mandos-console", `DAEMON_ARGS="${flags}"\n`);
  await sh("install -m 600 /root/console.* /etc/mandos/; systemctl restart mandos-console");
  using client = Deno.createHttpClient({ caCerts: [Deno.readTextFileSync(cert)] });
  const alice = caller(origin, { client });
  await statusAt(alice, "/", 401);
  const passkey = new SoftPasskey(origin);
  await alice.join(await sh("mandos console invite alice --role operator 2>/dev/null"), passkey);

  await sh("systemctl restart mandos");
  await statusAt(alice, "/", 200);
  const secret = fetchSecret(4711, key);
  const { id } = await until("a request", async () => (await alice.get("/v1/requests")).json[0]);
  assert.equal((await alice.approve(id, passkey)).status, 200);
  assert.equal(await secret, "secret of db");

  const pid = await sh("systemctl show --value -p MainPID mandos-console");
  assert.equal(
    await sh(`ps -o user:20=,supgrp:20= -p ${pid} | xargs`),
    "_mandos-console _mandos-console",
  );
  const inside = (command) => sh(`nsenter --mount --target=${pid} ${command}`);
  await assert.rejects(inside("/bin/sh -c true"), /Permission denied/);
  await assert.rejects(
    sh(
      "setpriv --reuid=_mandos-console --regid=_mandos-console --init-groups test -w /run/mandos/control",
    ),
    /exited with 1/,
  );
  const [, exposure] = (await sh("systemd-analyze security mandos-console")).match(
    /level.*: ([\d.]+)/,
  );
  assert.ok(Number(exposure) < 1.5, exposure);
  assert.doesNotMatch(await sh("journalctl -u mandos-console"), /ERROR|Failed/);
});
