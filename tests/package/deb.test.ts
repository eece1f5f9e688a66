/** The package in a throwaway Debian system. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { ROOT } from "../../packaging/tools.ts";
import { bootSystem } from "../support/container.ts";
import { assertBoots } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { neighbour, on } from "../support/network.ts";
import { MANDOS } from "../support/peers.ts";
import { attempt, Process, run, until } from "../support/process.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";
import { DEB, enabledColumn } from "./support.ts";

const alpha = await machine("alpha");
const [key, lockedKey] = [newKey(), newKey()];
const PORT = 4711;
const FOR_TESTS = ["fast-check", "playwright-core"];

Deno.test("the package holds one executable, needs no Python, and passes lintian", async () => {
  const listing = await run(["dpkg-deb", "--contents", DEB]);
  assert.deepEqual(listing.match(/^-..x.*/gm).map((line) => line.split(" ").at(-1)), [
    "./usr/sbin/mandos",
  ]);
  assert.match(listing, /^-rw------- root\/root .* \.\/etc\/mandos\/clients\.conf$/m);
  for (const { name } of Deno.readDirSync(join(ROOT, "docs"))) {
    assert.ok(listing.includes(`/mandos-server/docs/${name}`), name);
  }
  const copyright = await run([
    "sh",
    "-c",
    'dpkg-deb --fsys-tarfile "$0" | tar -xO ./usr/share/doc/mandos-server/copyright',
    DEB,
  ]);
  const { imports } = JSON.parse(await Deno.readTextFile(join(ROOT, "deno.json")));
  for (const name of Object.keys(imports).filter((name) => !FOR_TESTS.includes(name))) {
    assert.ok(copyright.includes(`\n${name} `), name);
  }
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
    assert.equal(
      await sh(
        "cd /run/mandos; stat -c '%n %a %G' . *; systemctl is-active mandos-console || true",
      ),
      ". 755 root\nconsole 660 _mandos-console\ncontrol 660 _mandos\ninactive",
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
    const journal = () => sh("journalctl -q -u mandos");
    await until("the unlock", async () => /mandos\[\d+\]: NOTICE: Sent/.test(await journal()));
    assert.doesNotMatch(await journal(), /Mandos \[/);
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
      "mkdir /run/systemd/system/mandos.service.d; printf '[Service]\\nWatchdogSec=2\\nTimeoutAbortSec=1\\nSupplementaryGroups=adm\\n' >/run/systemd/system/mandos.service.d/quick.conf",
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

  await test.step("an upgrade leaves it running while the configuration is bad", async () => {
    const before = await property("MainPID");
    await sh(`cd /root; dpkg-deb -R ours.deb next; sed -i 's/^Version: .*/&.1/' next/DEBIAN/control
      dpkg-deb -Znone -b next next.deb`);
    await write("/etc/mandos/clients.d/half.conf", "[half]\nkey_i");
    assert.match(await sh("dpkg -i /root/next.deb"), /half\.conf, line 2[^]*left running/);
    assert.equal(await property("MainPID"), before);
    await assertBoots(alpha, PORT);
    await sh("rm /etc/mandos/clients.d/half.conf");
  });

  await test.step("an upgrade restarts it, and keeps the config and the state", async () => {
    const before = await property("MainPID");
    // This fails --check, but does not keep a server from starting.
    await sh("mandos-ctl --checker no-such-program ssh; dpkg -i /root/next.deb");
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
