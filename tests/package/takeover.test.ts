/** The package beside Debian's: it takes their place, and serves their client and tools. */
import assert from "node:assert/strict";
import { bootSystem } from "../support/container.ts";
import { rootOf } from "../support/debian-root.ts";
import { stockPackage } from "../support/peers.ts";
import { until } from "../support/process.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";
import { DEB, enabledColumn, version } from "./support.ts";

const [key, lockedKey] = [newKey(), newKey()];
const PORT = 4711;

async function takeOver(name, theirs, install) {
  await using system = await bootSystem(name, {
    "/root/ours.deb": DEB,
    "/root/theirs.deb": theirs,
  });
  const { sh, write } = system;
  await sh("DEBIAN_FRONTEND=noninteractive dpkg -i /root/theirs.deb");
  await write("/etc/mandos/clients.conf", sectionFor("a", key) + sectionFor("locked", lockedKey), {
    append: true,
  });
  await write("/etc/mandos/mandos.conf", `port = ${PORT}\n`, { append: true });
  await sh("systemctl restart mandos; mandos-ctl --disable locked");
  const files = () =>
    sh("cd /etc; stat -c '%n %a' mandos/*.conf* default/mandos*; cat mandos/*.conf default/mandos");
  const before = await files();

  async function assertIntact() {
    assert.deepEqual([await files(), await enabledColumn(system)], [before, [
      "a Yes",
      "locked No",
    ]]);
    assert.deepEqual([await fetchSecret(PORT, key), await fetchSecret(PORT, lockedKey)], [
      "secret of a",
      "",
    ]);
    assert.equal(await sh("systemctl is-enabled mandos"), "enabled");
  }

  // With no input, dpkg fails at any question.
  assert.doesNotMatch(
    await sh(`${install} /root/ours.deb`),
    /Configuration file|no state/,
  );
  assert.equal(await sh("mandos-ctl --version"), `mandos-ctl ${version}`);
  assert.equal(
    await sh("dpkg --verify mandos-server | grep -v ' /etc/' | grep -v /usr/share/ || true"),
    "",
  );
  await assertIntact();
  await sh("dpkg -P mandos; systemctl restart mandos");
  await assertIntact();

  // The way back, as docs/migration.md gives it.
  await sh(
    "DEBIAN_FRONTEND=noninteractive apt-get install -y -o Dpkg::Options::=--force-confold /root/theirs.deb",
  );
  await until("the Python server", () => fetchSecret(PORT, key).catch(() => ""));
  await sh("rm -f /etc/mandos/*.dpkg-dist /etc/default/*.dpkg-dist; dpkg -P mandos-server");
  assert.equal(await sh("stat -c %U /var/lib/mandos"), "_mandos");
  await assertIntact();
}

const APT = "apt-get install -y --no-install-recommends";
const THEIRS_13 = `${rootOf("trixie")}/root/theirs.deb`;
for (
  const [release, ...how] of [
    ["12's package by apt", "python", stockPackage(), APT],
    ["12's package by dpkg", "python", stockPackage(), "dpkg -i"],
    ["13's package by apt", "trixie", THEIRS_13, APT],
    ["13's package by dpkg", "trixie", THEIRS_13, "dpkg -i"],
  ]
) {
  Deno.test(`it takes over from Debian ${release}, and purging that loses nothing`, () =>
    takeOver(...how));
}

Deno.test("Debian 13's keygen enrols its client, and its tools work", async () => {
  await using system = await bootSystem("trixie", { "/root/ours.deb": DEB });
  const { sh, write } = system;
  await sh("dpkg -i /root/ours.deb; mkdir /root/keys; printf 'open sesame' >/root/password");
  const keygen = "/opt/usr/sbin/mandos-keygen --dir /root/keys --name thirteen";
  await sh(`cd /root; umask 077; ${keygen} --length 2048 --sublength 2048
    certtool --get-dh-params --outfile keys/dh.pem
    { echo '[spare]'; ${keygen} --passfile password --no-ssh; echo 'checker = true'; } \\
      2>/dev/null >>/etc/mandos/clients.conf`);
  await write("/etc/default/mandos", `DAEMON_ARGS="--port ${PORT}"\n`);
  const warnings = await sh("systemctl restart mandos; mandos --check | grep clients.conf");
  assert.match(warnings, /^warn .*\[spare\].*skipped$/);

  const boot = () =>
    sh(`cd /root/keys; timeout 60 /opt/usr/lib/*/mandos/plugins.d/mandos-client \\
      --pubkey=pubkey.txt --seckey=seckey.txt --tls-pubkey=tls-pubkey.pem \\
      --tls-privkey=tls-privkey.pem --dh-params=dh.pem --interface=none --retry=0.3 \\
      --connect=::1:${PORT} 2>/dev/null`);
  assert.equal(await boot(), "open sesame");

  const ctl = (args) => sh(`/opt/usr/sbin/mandos-ctl ${args}`);
  await ctl("--disable thirteen");
  assert.deepEqual(await enabledColumn(system), ["thirteen No"]);
  await ctl("--enable --timeout PT7M --approval-delay PT1M --deny-by-default thirteen");
  for (const args of ["--verbose", "--dump-json"]) {
    assert.equal(await ctl(`${args} | wc -w`), await sh(`mandos-ctl ${args} | wc -w`));
  }
  assert.equal(JSON.parse(await ctl("--dump-json")).thirteen.Timeout, 420_000);

  const waiting = boot();
  await until("the request", async () => JSON.parse(await ctl("-j")).thirteen.ApprovalPending);
  const monitor = "stty cols 120 rows 24; timeout --foreground 5 /opt/usr/sbin/mandos-monitor";
  assert.match(await sh(`TERM=xterm script -qc '${monitor}' /dev/null || true`), /thirteen/);
  await ctl("--approve thirteen");
  assert.equal(await waiting, "open sesame");
});
