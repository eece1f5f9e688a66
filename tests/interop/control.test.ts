/** The control socket and the console's, with curl and Debian's client. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { TICKET_HEADER } from "../../lib/control/api.ts";
import { Api, socketTransport } from "../../lib/control/client.ts";
import { Bus } from "../../lib/dbus/bus.ts";
import { busTransport } from "../../lib/dbus/transport.ts";
import { ROOT } from "../../packaging/tools.ts";
import { assertBoots, auditOf, CONTROL_SOCKET, curl, stopCleanly } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { MANDOS } from "../support/peers.ts";
import { exists, Process, run, until } from "../support/process.ts";
import { DAEMON_UID, FROM_SOURCE, serverOnBus, site, startBus } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const alpha = await machine("alpha");
const key = newKey();
const RARELY = "checker = true\ninterval = P20D\ntimeout = P40D\n";
const ASKS = `${RARELY}approval_delay = PT5M\napproved_by_default = no\n`;
const CONSOLE = { socket: "/run/mandos/console" };
const user = (id) => ({ uid: id, gid: id });
const untilRequests = (count, options) =>
  until(`${count} requests`, async () => {
    const { body } = await curl("GET", "/v1/requests", options);
    return body.length === count && body;
  });

Deno.test("with no bus, curl locks out, lets in and approves Debian's client", async () => {
  const place = site({
    clients: alpha.section + ASKS,
    server: "console_url = https://m.example\nnotify_events = need_approval, disabled\n" +
      'notify_command = echo "$MANDOS_URL" >>/run/tmp/urls',
  });
  await using server = await place.start();
  await using events = new Process(
    ["curl", "-q", "-sN", "--noproxy", "*", "--unix-socket", CONTROL_SOCKET, "http://m/v1/events"],
  );
  await events.waitFor(/"hello"/);
  assert.equal((await curl("POST", "/v1/clients/alpha/disable")).body.saved, true);
  const [listed] = (await curl("GET", "/v1/clients?only=disabled")).body;
  assert.deepEqual([listed.name, listed.lock_out.cause], ["alpha", "operator"]);
  assert.equal(place.saved().records.at(-1).locks[0].cause, "operator");
  await curl("POST", "/v1/clients/alpha/enable");

  const booted = assertBoots(alpha, place.port);
  const [{ id, client }] = await untilRequests(1);
  assert.equal((await curl("POST", `/v1/requests/${id}/approve`)).status, 200);
  await booted;
  assert.equal((await curl("POST", `/v1/requests/${id}/approve`)).status, 404);
  await events.waitFor(/"disabled"[^]*"enabled"[^]*"need_approval"[^]*"approved"[^]*"unlocked"/);
  assert.deepEqual(
    (await curl("GET", `/v1/clients/${client}/timeline?limit=3`)).body
      .map(({ event, request }) => [event, request]),
    [["need_approval", id], ["approved", id], ["unlocked", undefined]],
  );
  const urls = `https://m.example/clients/alpha\nhttps://m.example/requests/${id}\n`;
  await until("the URLs", () => Deno.readTextFileSync("/run/tmp/urls") === urls);
  await stopCleanly(server);
  assert.equal((await events.exited).code, 0);
});

Deno.test("each socket admits its own group, and the console's cannot configure", async () => {
  const CONSOLE_UID = 64200;
  const passwd = Deno.readTextFileSync("/etc/passwd");
  const others = passwd.replace(/^_mandos-console:.*\n/m, "");
  const entry = `_mandos-console:x:${CONSOLE_UID}:${CONSOLE_UID}::/:/bin/false\n`;
  const reaches = (options) =>
    Promise.all(
      [0, DAEMON_UID, CONSOLE_UID, 65534].map(async (id) =>
        (await curl("GET", "/v1/server", { ...options, as: user(id) })).status === 200
      ),
    );
  const place = site({ clients: sectionFor("a", key, RARELY) });
  for (const [accounts, umask] of [[others, "0"], [others + entry, "077"]]) {
    Deno.writeTextFileSync("/run/passwd", accounts); // The sandbox's own /etc/passwd.
    await run(["rm", "-rf", "/run/mandos"]);
    const program = ["sh", "-c", `umask ${umask}; exec "$@"`, "sh", MANDOS];
    await using _server = await place.start({ program });
    assert.deepEqual(await reaches(), [true, true, false, false]);
    assert.deepEqual(await reaches(CONSOLE), [true, true, accounts !== others, false]);
  }
  await using _server = await place.start();
  const asAnn = { ...CONSOLE, as: user(CONSOLE_UID), args: ["-H", "Mandos-User: Ann%20B"] };
  const json = { checker: "false" };
  assert.equal((await curl("PATCH", "/v1/clients/a", { ...asAnn, json })).status, 403);
  assert.equal((await curl("POST", "/v1/clients/a/disable", asAnn)).status, 200);
  await curl("POST", "/v1/clients/a/enable", { args: asAnn.args });
  assert.deepEqual(auditOf(place).map(({ event, user }) => [event, user]), [
    ["disabled", "Ann B"],
    ["enabled", undefined],
  ]);
});

Deno.test("a stale socket is replaced, and a live one or a file is left alone", async () => {
  const [first, second] = [site(), site()];
  const portAt = async (socket) => (await curl("GET", "/v1/status", { socket })).body.port;
  await (await first.start()).stop("SIGKILL");
  await using _first = await first.start();
  for (const program of [undefined, FROM_SOURCE]) {
    await using server = await second.start({ program });
    assert.equal(await portAt(CONTROL_SOCKET), first.port);
    for (const name of ["control", "console"]) {
      assert.equal(await portAt(join(second.statedir, name)), second.port);
    }
    await stopCleanly(server);
    assert.ok(!exists(join(second.statedir, "control")));
  }

  const path = join(second.directory, "elsewhere");
  second.write("mandos.conf", `[DEFAULT]\ncontrol_socket = ${path}\nconsole_socket = none\n`);
  Deno.writeTextFileSync(path, "mine");
  await using blocked = await second.start();
  assert.match(blocked.output, /ERROR: Cannot make the control socket .*not a socket/);
  assert.equal(Deno.readTextFileSync(path), "mine");
  await stopCleanly(blocked);
  Deno.removeSync(path);
  await using named = await second.start();
  assert.equal(await portAt(path), second.port);
  assert.ok(!exists(join(second.directory, "console")));
  await stopCleanly(named);

  second.write("mandos.conf", "[DEFAULT]\ncontrol_socket = none\n");
  await using without = await second.start();
  assert.doesNotMatch(without.output, /socket/);
  assert.ok(!exists(join(second.statedir, "control")));
});

Deno.test("the bus carries the same routes, and with them or a ticket the caller's uid", async () => {
  await using _daemon = await startBus();
  const place = site({ clients: sectionFor("a", key, RARELY) });
  await using server = await place.start({ dbus: true });
  await until("the server on the bus", serverOnBus);
  const bus = await Bus.connect();
  const [onBus, onSocket] = [busTransport(bus), socketTransport(CONTROL_SOCKET)]
    .map((transport) => new Api(transport));
  assert.deepEqual(await onBus.server(), await onSocket.server());
  await onBus.call("secret", { subject: "a", body: ["new secret"] });
  assert.equal(await fetchSecret(place.port, key), "new secret");
  const headers = { [TICKET_HEADER]: await onBus.ticket() };
  await onSocket.call("disable", { subject: "a", headers });
  await assert.rejects(onSocket.call("enable", { subject: "a", headers }), { status: 403 });
  await assert.rejects(onBus.events().next(), /needs the control socket/);
  assert.deepEqual(auditOf(place).map(({ event, uid }) => [event, uid]), [
    ["changed", 0],
    ["unlocked", undefined],
    ["disabled", 0],
  ]);
  bus.close();
  await stopCleanly(server);
});

Deno.test("the examples in the docs work", async () => {
  const place = site({ clients: sectionFor("web1", key, ASKS) });
  await using server = await place.start();
  const secret = fetchSecret(place.port, key);
  const [{ id }] = await untilRequests(1);
  const [definition, ...calls] = Deno.readTextFileSync(join(ROOT, "docs/control.md"))
    .match(/^api\b.*/gm);
  place.write("secret.gpg", "from the docs");
  const shell = (line) =>
    run(["sh", "-c", `${definition}\n${line}`], { cwd: place.configdir, env: { no_proxy: "*" } });
  const approval = calls.find((line) => line.includes("/ID/"));
  await shell(approval.replace("ID", id));
  assert.equal(await secret, "secret of web1");
  for (const line of calls.filter((line) => line !== approval)) {
    const stream = line.includes("events") ? " --max-time 2 || true" : "";
    assert.equal(JSON.parse(await shell(line + stream)).error, undefined, line);
  }
  assert.partialDeepStrictEqual((await curl("GET", "/v1/clients/web1")).body, {
    enabled: false,
    overrides: ["secret"],
  });
  await stopCleanly(server);
});
