/** The package in a throwaway Debian system. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { DIST, ROOT } from "../../packaging/tools.ts";
import { bootSystem } from "../support/container.ts";
import { assertBoots } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { neighbour, on } from "../support/network.ts";
import { MANDOS, stockPackage } from "../support/peers.ts";
import { attempt, Process, run, until } from "../support/process.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const version = (await run([MANDOS, "--version"])).trim().split(" ")[1];
const DEB = join(DIST, `mandos-server_${version}_amd64.deb`);
const alpha = await machine("alpha");
const [key, lockedKey] = [newKey(), newKey()];
const PORT = 4711;
const enabledColumn = async ({ sh }) =>
  (await sh("mandos-ctl | tail -n +2 | awk '{ print $1, $2 }'")).split("\n").sort();

Deno.test("the package holds one executable, needs no Python, and passes lintian", async () => {
  const listing = await run(["dpkg-deb", "--contents", DEB]);
  assert.deepEqual(listing.match(/^-..x.*/gm).map((line) => line.split(" ").at(-1)), [
    "./usr/sbin/mandos",
  ]);
  assert.match(listing, /^-rw------- root\/root .* \.\/etc\/mandos\/clients\.conf$/m);
  assert.doesNotMatch(
    await run(["dpkg-deb", "--field", DEB, "Depends", "Recommends"]),
    /python|gnutls|avahi/,
  );
  const { code, stdout } = await attempt(["lintian", "--fail-on=error,warning", DEB]);
  assert.equal(code, 0, stdout);
  assert.equal((await attempt(["grep", "-c", "node-gyp/", MANDOS])).stdout, "0\n");
});

Deno.test("install, run under systemd, upgrade, remove and purge", async (test) => {
  await using _cable = await neighbour("lan");
  await using system = await bootSystem("plain", { "/root/ours.deb": DEB });
  const { sh, write } = system;
  const property = (name) => sh(`systemctl show --value -p ${name} mandos`);

  await test.step("after a fresh install it is on the bus at once, as _mandos", async () => {
    await sh("dpkg -i /root/ours.deb");
    assert.match(await sh("mandos-ctl"), /^Name Enabled/);
    assert.equal(
      await sh(`systemctl is-enabled mandos; ps -o user= -p ${await property("MainPID")}`),
      "enabled\n_mandos",
    );
    assert.equal(
      await sh(
        "stat -c '%a %U' /var/lib/mandos /etc/mandos/clients.conf; dpkg --verify mandos-server | grep -c /etc || true",
      ),
      "700 _mandos\n600 root\n0",
    );
    const limits = await sh(`cat /proc/${await property("MainPID")}/limits`);
    assert.ok(Number(limits.match(/open files +(\d+)/)[1]) > 10_000);
    const exposure = Number(
      (await sh("systemd-analyze security mandos")).match(/exposure level.*: ([\d.]+)/)[1],
    );
    assert.ok(exposure <= 3.5, `${exposure}`);
  });

  await test.step("systemctl reload enrols a machine, which finds the server and boots", async () => {
    await write("/etc/mandos/clients.d/alpha.conf", alpha.section);
    await sh("systemctl reload mandos");
    await using client = new Process(
      on("lan", [...alpha.command, "--interface=eth0", "--retry=1"]),
    );
    await client.waitFor(alpha.password);
  });

  await test.step("the fping and ssh-keyscan checkers work under the unit", async () => {
    const hostKey = await sh("cut -d ' ' -f 1,2 /etc/ssh/ssh_host_ed25519_key.pub");
    const keyscan =
      'ssh-keyscan -t ed25519 %%(host)s 2>/dev/null | grep -qxF %%(host)s" %(ssh_fingerprint)s"';
    await write(
      "/etc/mandos/clients.conf",
      [
        sectionFor("ping", key, "host = ::1\nchecker = fping -q -- %%(host)s"),
        sectionFor(
          "ssh",
          lockedKey,
          `host = 127.0.0.1\nssh_fingerprint = ${hostKey}\nchecker = ${keyscan}`,
        ),
      ].join(""),
    );
    await sh("mandos-ctl --reload; mandos-ctl --start-checker ping ssh");
    const statuses = async () =>
      Object.values(JSON.parse(await sh("mandos-ctl -j ping ssh"))).map((each) =>
        each.LastCheckerStatus
      );
    await until("the checkers", async () => !(await statuses()).includes(-2));
    assert.deepEqual(await statuses(), [0, 0], await sh("mandos-ctl --why ping ssh"));
  });

  await test.step("/etc/default/mandos is obeyed, and a lock-out is in the journal", async () => {
    await write("/etc/default/mandos", `DAEMON_ARGS="--port ${PORT} --no-zeroconf"\n`);
    await sh("systemctl restart mandos; mandos-ctl --disable ssh");
    await assertBoots(alpha, PORT);
    await until(
      "the journal",
      async () => /Disabling client ssh/.test(await sh("journalctl -q -p warning -u mandos")),
    );
  });

  await test.step("the manual's recipe for mail gets a lock-out delivered", async () => {
    const manual = await Deno.readTextFile(join(ROOT, "docs/monitoring.md"));
    await write("/etc/mandos/mandos.conf", manual.match(/By mail:\s+```ini\n([^`]+)/)[1], {
      append: true,
    });
    await sh("systemctl restart mandos; mandos-ctl --enable ssh; mandos-ctl --disable ssh");
    await until(
      "the mail",
      async () =>
        /Subject: Mandos: ssh disabled[^]*by an operator/.test(await sh("cat /var/mail/* || true")),
    );
  });

  await test.step("a server that dies or hangs is restarted, and one that works is not", async () => {
    await sh(
      "mkdir /run/systemd/system/mandos.service.d; printf '[Service]\\nWatchdogSec=2\\nTimeoutAbortSec=1\\n' >/run/systemd/system/mandos.service.d/quick.conf",
    );
    await sh("systemctl daemon-reload; systemctl restart mandos; sleep 5");
    assert.equal(await property("NRestarts"), "0");
    for (const [at, signal] of ["KILL", "STOP"].entries()) {
      await sh(`kill -s ${signal} ${await property("MainPID")}`);
      await until(
        "a restart",
        async () =>
          await property("NRestarts") === `${at + 1}` && await property("SubState") === "running",
      );
    }
    await sh("rm -r /run/systemd/system/mandos.service.d; systemctl daemon-reload");
  });

  await test.step("an upgrade restarts it, and keeps the config and the state", async () => {
    const before = await property("MainPID");
    await sh(`cd /root; dpkg-deb -R ours.deb next; sed -i 's/^Version: .*/&.1/' next/DEBIAN/control
      dpkg-deb -Znone -b next next.deb; dpkg -i next.deb`);
    assert.notEqual(await property("MainPID"), before);
    assert.doesNotMatch(await sh("journalctl --unit mandos --lines 6"), /Killing process/);
    assert.deepEqual(await enabledColumn(system), ["alpha Yes", "ping Yes", "ssh No"]);
  });

  await test.step("removal stops it and keeps everything for a reinstall", async () => {
    await sh("dpkg -r mandos-server; ! pgrep mandos; dpkg -i /root/ours.deb");
    assert.deepEqual(await enabledColumn(system), ["alpha Yes", "ping Yes", "ssh No"]);
  });

  await test.step("a purge leaves only what the administrator added", async () => {
    await sh("dpkg -P mandos-server");
    assert.equal(
      await sh("find /etc /usr /var/lib -xdev -iname '*mandos*' -o -path '/etc/mandos/*'"),
      "/etc/mandos\n/etc/mandos/clients.d\n/etc/mandos/clients.d/alpha.conf",
    );
  });
});

Deno.test("it takes over from Debian's package with no question, and purging that loses nothing", async () => {
  await using system = await bootSystem("python", {
    "/root/ours.deb": DEB,
    "/root/theirs.deb": stockPackage(),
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
    await sh("apt-get install -y --no-install-recommends /root/ours.deb"),
    /Configuration file|no state/,
  );
  assert.equal(await sh("mandos-ctl --version"), `mandos-ctl ${version}`);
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
});
