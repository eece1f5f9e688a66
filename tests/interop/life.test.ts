/** Checkers and timeouts, with real processes and Debian's client. */
import assert from "node:assert/strict";
import { assertBoots, processes, stopCleanly } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { exists, run, until } from "../support/process.ts";
import { site } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const alpha = await machine("alpha");
const key = newKey();

Deno.test("a machine that stops answering is locked out, and a crash does not let it back in", async () => {
  await Deno.writeTextFile("/run/alive", "");
  const options = "checker = test -e /run/alive\ninterval = 1s\ntimeout = 4s\n";
  const place = site({ clients: alpha.section + options });
  await using server = await place.start();
  await assertBoots(alpha, place.port);
  await server.waitFor(/Sent its secret[^]*succeeded/);
  await Deno.remove("/run/alive");
  await server.waitFor(
    /WARNING: Client alpha is expiring[^]*WARNING: Disabling client alpha.*exited with status 1/,
  );
  await until(
    "the lock-out on disk",
    () => Deno.readTextFileSync(`${place.statedir}/clients.json`).includes('"cause":"timeout"'),
  );
  await server.stop("SIGKILL");

  await Deno.writeTextFile("/run/alive", "");
  await using again = await place.start();
  await using client = alpha.boot(place.port);
  await again.waitFor(/Refused alpha/);
  assert.equal(client.stdout, "");
});

Deno.test("the default checker, fping, keeps a machine enabled", async () => {
  const place = site({
    clients: `${alpha.section.replace("host = alpha", "host = ::1")}interval = 1s\n`,
  });
  await using server = await place.start();
  assert.equal((await server.waitFor(/Checker for alpha (.*)/))[1], "succeeded");
});

Deno.test("a checker runs in / with no input, and sees the server's environment", async () => {
  const checker =
    'checker = echo "$PWD,$(cat),$LD_TEST,$(id -un)" >&2; kill -s USR1 $$\ninterval = 1s';
  await using server = await site({ clients: sectionFor("a", key, checker) }).start({
    env: { LD_TEST: "a 'b" },
  });
  assert.equal(
    (await server.waitFor(/Checker for a failed: (.*)/))[1],
    "it was killed by signal 10: /,,a 'b,_mandos",
  );
});

Deno.test("checkers are nicer than the thread that serves", async () => {
  const checker =
    "checker = echo $(nice) $(ps -L -o ni= -p $PPID | sort -nu) >&2; false\ninterval = 1s";
  await using server = await site({ clients: sectionFor("a", key, checker) }).start();
  const own = Number(await run(["nice"]));
  const nicer = Math.min(own + 10, 19);
  const [, said] = await server.waitFor(/Checker for a failed: .*: (.*)/);
  assert.equal(said, [nicer, ...new Set([own, nicer])].join(" "));
});

for (const [host, env] of [["with", {}], ["without", { PATH: "/run/bin" }]]) {
  Deno.test(`a lock-out and a stop end the checker's whole process group, ${host} setsid`, async () => {
    if (!exists("/run/bin")) await run(["sh", "-c", "mkdir /run/bin; ln -s /bin/sleep /run/bin"]);
    const stubborn = (time) =>
      `checker = trap '' TERM; sleep ${time} & sleep ${time}\ninterval = 1s\n`;
    const clients = sectionFor("a", key, `${stubborn(7001)}timeout = 4s`) +
      sectionFor("b", newKey(), stubborn(7002));
    await using server = await site({ clients }).start({ env });
    await until("both checkers", async () => (await processes("^sleep 700")).length === 4);
    await server.waitFor(/Disabling client a/);
    await until("a's checker to end", async () => (await processes("^sleep 7001")).length === 0);
    assert.equal((await processes("^sleep 7002")).length, 2);
    await stopCleanly(server);
    await until(
      "b's checker to end",
      async () => (await processes("^sleep 7002")).length === 0,
      2000,
    );
  });
}

Deno.test("a lock-out ends a lone fping, and one that is part of a longer command", async () => {
  const endless = (period, rest) =>
    `checker = fping -q -l -p ${period} ::1${rest}\ninterval = 1s\ntimeout = 4s`;
  const clients = sectionFor("a", key, endless(7001, "")) +
    sectionFor("b", newKey(), endless(7002, " & sleep 7003"));
  await using server = await site({ clients }).start();
  const running = async () => (await processes("^(fping -q -l -p|sleep) 700")).length;
  await until("the checkers", async () => await running() === 3);
  await server.waitFor(/Disabling client[^]*Disabling client/);
  await until("the checkers to end", async () => await running() === 0);
  await stopCleanly(server);
});

Deno.test("a checker that floods its error output, or leaves something behind, harms nobody", async () => {
  const clients = sectionFor("a", key, "checker = yes >&2\ninterval = 1s") +
    sectionFor("b", newKey(), "checker = sleep 30 & true\ninterval = 1s");
  const place = site({ clients });
  await using server = await place.start();
  await server.waitFor(/Starting checker "yes[^]*Checker for b succeeded/);
  assert.equal(await fetchSecret(place.port, key), "secret of a");
  await stopCleanly(server);
});

Deno.test("a timeout beyond a timer's range does not fire at once", async () => {
  const place = site({
    clients: sectionFor("a", key, "timeout = P10Y\ninterval = P1Y") +
      sectionFor("b", newKey(), "checker = false\ntimeout = 1s"),
  });
  await using server = await place.start();
  await server.waitFor(/Disabling client b/);
  assert.equal(await fetchSecret(place.port, key), "secret of a");
});

Deno.test("Debian's client waits out an approval delay", async () => {
  const place = site({ clients: `${alpha.section}approval_delay = 1s\n` });
  await using server = await place.start();
  await assertBoots(alpha, place.port);
  await server.waitFor(/needs approval[^]*Sent its secret/);
});
