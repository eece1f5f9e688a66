import assert from "node:assert/strict";
import { join } from "node:path";
import { checksOf, firstCheck, nameService, nextCheck, OFTEN, section } from "../support/checks.ts";
import { ctl, processes, stopCleanly } from "../support/control.ts";
import { ip, neighbour } from "../support/network.ts";
import { attempt, until } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";

/** Of this subnet, only 198.18.0.2 answers. */
const _far = await neighbour("far");
await ip("address add 198.18.0.1/16 dev far");
await ip("-n far address add 198.18.0.2/16 dev eth0");

const many = (count, make) => Array.from({ length: count }, (_, at) => make(at)).join("");
const statusOf = (outcome) =>
  outcome === "succeeded" ? 0 : Number(outcome.match(/status (\d+)/)[1]);

/** Puts `script` on the server's PATH as fping. `calls` gives the arguments of each call. */
function standIn({ directory }, script = 'exec /usr/bin/fping "$@"') {
  const log = join(directory, "calls");
  Deno.writeTextFileSync(log, "");
  Deno.chmodSync(log, 0o666);
  Deno.writeTextFileSync(join(directory, "fping"), `#!/bin/sh\necho "$*" >>${log}\n${script}\n`, {
    mode: 0o755,
  });
  return {
    env: { PATH: `${directory}:/usr/bin:/bin` },
    calls: () => Deno.readTextFileSync(log).match(/.+/g) ?? [],
  };
}

Deno.test("each client gets the status that a lone fping gives", async () => {
  await using _names = await nameService("127.0.0.7 four\n::1 six\n198.18.0.3 dead\n");
  const HOSTS = [
    ...["127.0.0.1", "127.0.0.1", "127.1", "::1", "198.18.0.2", "four", "six", "dead"],
    ...["198.18.0.4", "fe80::1%nosuch", "nosuch", "", "two words", "-v", "$(id)"],
  ];
  const cases = ["-q -r1 -t 300", "-4 --retry=1", "-6qr 1"].flatMap((options) =>
    HOSTS.map((host) => ({ options, host }))
  );
  const sections = cases.map(({ options, host }, at) =>
    section(`c${at}`, host.replace("%", "%%"), `checker = fping ${options} %%(host)s`)
  );
  const place = site({ clients: OFTEN + sections.join("") });
  const fping = standIn(place);
  await using server = await place.start(fping);
  await until("a batch", () => fping.calls().some((call) => call.includes("-r 1 -t 300 -i 1")));
  await Promise.all(cases.map(async ({ options, host }, at) => {
    const lone = await attempt(["fping", ...options.split(" "), "--", host]);
    assert.equal(statusOf(await nextCheck(server, `c${at}`)), lone.code, `${options} ${host}`);
  }));
  assert.deepEqual(fping.calls().filter((call) => / -v/.test(call)), []);
  await stopCleanly(server);
});

Deno.test("many share one fping, and dead neighbours fail no check but their own", async () => {
  const place = site({
    clients: "[DEFAULT]\ninterval = PT6S\n" + many(50, (at) =>
      section(`up${at}`, `127.0.1.${at}`)) +
      many(750, (at) => section(`down${at}`, `198.18.${1 + at % 3}.${Math.floor(at / 3)}`)),
  });
  const fping = standIn(place);
  await using server = await place.start(fping);
  await until("two rounds", () => checksOf(server, "down\\d+").length >= 1500);
  assert.deepEqual(new Set(checksOf(server, "up\\d+")), new Set(["succeeded"]));
  assert.deepEqual(new Set(checksOf(server, "down\\d+").map(statusOf)), new Set([1]));
  assert.ok(fping.calls().some((call) => call.split(" ").length > 50));
  assert.match(server.output, /Starting checker "fping -q -- 127.0.1.7" for up7/);
  await stopCleanly(server);
  assert.deepEqual(await processes("^/usr/bin/fping"), []);
});

Deno.test("names that hang hold up no other", async () => {
  await using _names = await nameService("127.0.0.7 web\n");
  await using server = await site({
    clients: OFTEN + many(60, (at) => section(`h${at}`, `hang${at}`)) + section("named", "web") +
      section("plain", "127.0.0.1") + section("unknown", "nosuch"),
  }).start();
  await until("all to hang", () => server.output.match(/Starting .* for h\d+/g)?.length >= 60);
  for (const name of ["named", "plain"]) assert.equal(await nextCheck(server, name), "succeeded");
  assert.match(await nextCheck(server, "unknown"), /status 2.*nosuch: Name or service not known/);
  assert.deepEqual(checksOf(server, "h\\d+"), []);
  await stopCleanly(server);
});

const STAND_INS = {
  "that looks at its last argument": 'for host; do :; done; [ "$host" != down ]',
  "that allows no faster pace": 'case "$*" in *-i*) exit 3;; *down) exit 1;; esac',
  "that hangs on any other host": 'case "$*" in *up) ;; *down) exit 1;; *) exec sleep 99;; esac',
};

for (const [name, script] of Object.entries(STAND_INS)) {
  Deno.test(`an fping ${name} is run once for each check`, async () => {
    const place = site({ clients: OFTEN + section("up", "up") + section("down", "down") });
    await using server = await place.start(standIn(place, script));
    await Promise.all([nextCheck(server, "up"), nextCheck(server, "down")]);
    assert.deepEqual(new Set(checksOf(server, "up")), new Set(["succeeded"]));
    assert.deepEqual(new Set(checksOf(server, "down").map(statusOf)), new Set([1]));
    await stopCleanly(server);
  });
}

Deno.test("when a shared fping dies, its checks are done again alone", async () => {
  const place = site({ clients: OFTEN + section("a", "127.0.1.1") });
  const fping = standIn(place, 'case "$*" in -i*) kill -9 $$;; esac; exec /usr/bin/fping "$@"');
  await using server = await place.start(fping);
  await until("a batch", () => fping.calls().includes("-i 1 -- 127.0.1.1"));
  await nextCheck(server, "a");
  assert.deepEqual(new Set(checksOf(server, "a")), new Set(["succeeded"]));
});

Deno.test("an operator starts and stops one client's check", async () => {
  await using _bus = await startBus();
  await using server = await site({
    clients: "[DEFAULT]\ninterval = P100D\ntimeout = P999D\n" +
      "checker = fping -q -t 99000 -- %%(host)s\n" +
      section("up", "127.0.0.1") + section("down", "198.18.0.4"),
  }).start({ dbus: true });
  await ctl("--start-checker", "up", "down");
  assert.equal(await firstCheck(server, "up"), "succeeded");
  await until("fping", async () => (await processes("^fping")).length > 0);
  await ctl("--stop-checker", "down");
  await until("fping to end", async () => (await processes("^fping")).length === 0);
  assert.deepEqual(checksOf(server, "down"), []);
});
