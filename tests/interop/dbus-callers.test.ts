/** Callers on the bus that are old, odd, or want more than a message holds. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { CACHE } from "../../packaging/tools.ts";
import { busSend, curl, python, statusOf, stopCleanly } from "../support/control.ts";
import { Process, run, until } from "../support/process.ts";
import { serverOnBus, site, startBus } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const key = newKey();
const RARELY = "checker = true\ninterval = P20D\ntimeout = P40D\n";
const CTL_11 = ["/usr/bin/python3", join(CACHE, "bullseye/usr/sbin/mandos-ctl")];
const NAME = "se.recompile.Mandos";

/** On a loaded machine the server may serve before it has joined the bus. */
async function startOnBus(place) {
  const server = await place.start({ dbus: true });
  await until("the server on the bus", serverOnBus);
  return server;
}

Deno.test("Debian 11's mandos-ctl, and scripts that guess at types, set what they do on the Python server", async () => {
  const seen = [];
  for (const start of [(place) => place.startStock(), startOnBus]) {
    await using _bus = await startBus();
    const place = site({ clients: sectionFor("a", key, RARELY) });
    await using _server = await start(place);
    place.write("secret", "another");
    await run([
      ...CTL_11,
      ...["--timeout", "P21D", "--interval", "P19D", "--extended-timeout", "1h 5m", "--host", "h"],
      ...["--approval-duration", "PT3S", "--deny-by-default", "--bump-timeout"],
      ...["--secret", join(place.configdir, "secret"), "a"],
    ]);
    const { a } = JSON.parse(await run([...CTL_11, "--dump-json"]));
    const scripted = await python(`
def call(member, signature, *args):
    return bus.call_blocking("${NAME}", "/clients/a", dbus.PROPERTIES_IFACE, member, signature,
                             ["${NAME}.Client", *args])
def after(name, value, signature):
    call("Set", signature, name, value)
    return call("Get", "ss", name) if name != "LastCheckedOK" else 0
numbers = [dbus.Double(90000.0), dbus.Int16(2), dbus.UInt32(3), dbus.Int64(2**40), dbus.Byte(5)]
cases = [("ExtendedTimeout", number) for number in numbers] + [
    ("ApprovedByDefault", 1), ("ApprovedByDefault", dbus.UInt32(0)), ("LastCheckedOK", True)]
print(json.dumps([after(*case, signature) for case in cases for signature in ("ssv", None)]))`);
    const times = { Created: 0, Expires: 0, LastEnabled: 0, LastCheckedOK: a.LastCheckedOK !== "" };
    const checks = { CheckerRunning: 0, LastCheckerStatus: 0 };
    seen.push([{ ...a, ...times, ...checks }, scripted, await fetchSecret(place.port, key)]);
  }
  assert.deepEqual(seen[1], seen[0]);
  assert.deepEqual([seen[1][0].ExtendedTimeout, seen[1][1][0], seen[1][2]], [39e5, 9e4, "another"]);
});

/** Sends the server descriptors and 8 MB of small values, as signals and as calls. */
const PESTER = `import dbus, dbus.lowlevel as low
bus = dbus.SystemBus()
bus.add_message_filter(lambda _, message: print(message.get_error_name()))
bodies = [("h", dbus.types.UnixFd(0))] * 5 + [("u", 0), ("aas", [["x"] * 1000] * 1000)]
for signature, value in bodies:
    message = low.SignalMessage("/", "a.b", "C")
    message.set_destination(bus.get_name_owner("${NAME}"))
    message.append(value, signature=signature)
    try: bus.send_message_with_reply_and_block(message, 0.2)
    except dbus.DBusException as error: print("signal", error.get_dbus_name())
    try: bus.call_blocking("${NAME}", "/clients/a", dbus.PROPERTIES_IFACE, "Set", "ssv",
                           ["", "Host", dbus.Array(value, "as") if signature == "aas" else value])
    except dbus.DBusException as error: print("call", error.get_dbus_name())`;

Deno.test("other users cannot send it signals, and it survives those that root sends", async () => {
  await using _bus = await startBus();
  await using server = await startOnBus(site({ clients: sectionFor("a", key, RARELY) }));
  const peak = () => parseInt(statusOf(server.pid, "VmHWM")) / 1024;
  const pester = (uid) => run(["/usr/bin/python3", "-c", PESTER], { uid, gid: uid });
  const stranger = await pester(65534);
  assert.equal(stranger.match(/^(signal|call) .*AccessDenied/gm).length, 14, stranger);
  const before = peak();
  assert.equal((await pester(0)).match(/^call .*(InvalidArgs|NotSupported)/gm).length, 7);
  assert.ok(peak() - before < 60, `${peak() - before} MiB more`);
  assert.equal((await busSend("/clients/a", `${NAME}.Client.CheckedOK`)).code, 0);
  assert.doesNotMatch(server.output, /No D-Bus/);
  await stopCleanly(server);
});

function fleetOf(count, options = "") {
  const sections = Array.from(
    { length: count },
    (_, at) => `[m${at}]\nkey_id = ${String(at).padStart(64, "0")}\n`,
  );
  return `[DEFAULT]\nsecret = AAAA\n${RARELY}${options}${sections.join("")}`;
}

Deno.test("a reply too large for the bus is an error that names the socket", async () => {
  await using _bus = await startBus();
  const place = site({ clients: fleetOf(1200, `host = ${"h".repeat(30_000)}\n`) });
  await using server = await startOnBus(place);
  for (
    const member of [
      "org.freedesktop.DBus.ObjectManager.GetManagedObjects",
      `${NAME}.GetAllClientsWithProperties`,
    ]
  ) {
    assert.match((await busSend("/", member)).stderr, /LimitsExceeded: .*\/run\/mandos\/control/);
  }
  const [status, text] = await python(`print(json.dumps(bus.call_blocking(
    "${NAME}", "/", "mandos.server.Fleet1", "Request", "ssay", ["GET", "/v1/clients", b""])))`);
  assert.deepEqual([status, /\/run\/mandos\/control/.test(text)], [413, true]);
  assert.equal((await curl("GET", "/v1/clients")).body.length, 1200);
  assert.doesNotMatch(server.output, /No D-Bus/);
  await stopCleanly(server);
});

Deno.test("after changes to a whole fleet, the last signal about each client is the truth", async () => {
  await using _bus = await startBus();
  await using watcher = new Process([
    "dbus-monitor",
    "--system",
    "member=PropertiesChanged",
    "member=ClientAdded",
  ]);
  await watcher.waitFor(/NameLost/);
  await using server = await startOnBus(site({ clients: fleetOf(1500) }));
  // Until then, a change would go out with the client's introduction.
  await watcher.waitFor(/object path "\/clients\/\D*1499"/);
  for (const [action, ...more] of [["disable"], ["enable"], ["disable", "last"]]) {
    const actions = [{ action }, ...more.map((host) => ({ action: "set", settings: { host } }))];
    await curl("POST", "/v1/actions", { json: { all: true, actions } });
  }
  const heard = () => watcher.stdout.match(/"last"/g)?.length;
  await until(() => `every signal, not ${heard()}`, () => heard() >= 1500);
  const enabled = new Map(
    [...watcher.stdout.matchAll(/path=(\S+);.*\n.*\n.*\n.*\n.*"Enabled"\n.*boolean (\w+)/g)]
      .map(([, path, value]) => [path, value]),
  );
  assert.deepEqual([enabled.size, ...new Set(enabled.values())], [1500, "false"]);
  await stopCleanly(server);
});
