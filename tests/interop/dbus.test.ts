/** The bus objects, against the Python server's. */
import assert from "node:assert/strict";
import {
  assertBoots,
  busSend,
  ctl,
  dump,
  python,
  stockCtl,
  stopCleanly,
  untilClient,
} from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { Process, until } from "../support/process.ts";
import { DAEMON_UID, FROM_SOURCE, serverOnBus, site, startBus } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const [alpha, beta, stranger] = [
  await machine("alpha"),
  await machine("beta"),
  await machine("stranger"),
];
const key = newKey();
const CLIENT = "se.recompile.Mandos.Client";
const PROPERTIES = "org.freedesktop.DBus.Properties";
const RARELY = "checker = true\ninterval = P20D\ntimeout = P40D\n";
const BY_FILE = RARELY.replace("true", "exit $(cat /run/tmp/status)");

/** What `observe` sees of the Python server, and then of ours. */
async function ofBoth(clients, observe) {
  const seen = [];
  for (const start of [(place) => place.startStock(), (place) => place.start({ dbus: true })]) {
    await using _bus = await startBus();
    const place = site({ clients });
    await using server = await start(place);
    seen.push(await observe(place));
    await server.stop();
  }
  return seen;
}

Deno.test("introspection shows all that the Python server's does, and one interface more", async () => {
  const [theirs, ours] = await ofBoth(
    sectionFor("a.b-c", key, RARELY),
    () =>
      python(`import xml.etree.ElementTree as tree
def canonical(node):
    children = [canonical(child) for child in node if child.get("name") != "mandos.server.Fleet1"]
    arguments = [child for child in children if child[0] == "arg"]
    others = sorted(child for child in children if child[0] != "arg")
    return [node.tag, sorted(node.attrib.items()), arguments + others]
def at(name, path):
    xml = bus.call_blocking(name, path, "org.freedesktop.DBus.Introspectable", "Introspect", "", [])
    return [child for child in canonical(tree.fromstring(xml))[2] if path != "/clients" or child[0] == "node"]
print(json.dumps([at(name, path) for name in ("se.recompile.Mandos", "se.bsnet.fukt.Mandos")
                  for path in ("/", "/clients", "/clients/a_b_c")]))`),
  );
  assert.deepEqual(ours, theirs);
  assert.equal(ours[2].length, 4);
});

const timeless = (text) => text.replace(/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}/g, "TIME");

Deno.test("the three listings have the Python server's values and types", async () => {
  const [theirs, ours] = await ofBoth(
    sectionFor("a", key, RARELY) + sectionFor("b", newKey(), "enabled = no"),
    async () => {
      const members = [
        "org.freedesktop.DBus.ObjectManager.GetManagedObjects",
        "se.bsnet.fukt.Mandos.GetAllClients",
        "se.recompile.Mandos.GetAllClientsWithProperties",
      ];
      const replies = await Promise.all(members.map((member) => busSend("/", member)));
      // The Python server lists an object's interfaces in no fixed order.
      return replies.map(({ stdout }) => timeless(stdout).split("\n").slice(1).sort());
    },
  );
  assert.deepEqual(ours, theirs);
  assert.ok(ours[0].length > 300);
});

Deno.test("one scenario gives the Python server's signals", async () => {
  // An answer stands for a while, so the machine that is denied is not the one that is approved.
  const clients = `${alpha.section}${BY_FILE}${beta.section}${RARELY}approval_delay = PT1M\n`;
  const [theirs, ours] = await ofBoth(clients, async ({ port }) => {
    await stockCtl();
    await using watcher = new Process([
      "/usr/bin/python3",
      "-uc",
      `import dbus, json
from dbus.mainloop.glib import DBusGMainLoop
from gi.repository import GLib
bus = dbus.SystemBus(mainloop=DBusGMainLoop())
def show(*_, message):
    if message.get_interface() == "mandos.server.Fleet1": return
    args = message.get_args_list()
    if message.get_member() == "InterfacesRemoved": args[1].sort()
    print(message.get_path(), message.get_interface(), message.get_member(), message.get_signature(), json.dumps(args))
bus.add_signal_receiver(show, bus_name="se.recompile.Mandos", message_keyword="message")
print("watching")
GLib.MainLoop().run()`,
    ]);
    await watcher.waitFor(/watching\n/);
    const steps = [];
    const step = async (act, last) => {
      watcher.stdout = "";
      await act();
      await watcher.waitFor(last);
      // A harmless change closes the step, so that nothing still on its way is missed.
      await busSend("/clients/alpha", `${PROPERTIES}.Set`, [
        `string:${CLIENT}`,
        "string:ExtendedTimeout",
        `variant:uint64:${777_000_000 + steps.length}`,
      ]);
      await watcher.waitFor(
        /(PropertiesChanged.*"ExtendedTimeout": 777|fukt.Mandos ClientRemoved).*\n/,
      );
      // The Python server sets LastApprovalRequest twice over, once for each of its names.
      const lines = timeless(watcher.stdout).split("\n").sort();
      steps.push(lines.filter((line, at) => line !== lines[at - 1] || !/LastApproval/.test(line)));
    };
    const tell = (...args) => () => stockCtl(...args, "alpha");
    const boot = (who, ...answer) => async () => {
      await using _client = who.boot(port, ["--retry=100"]);
      if (answer.length > 0) await watcher.waitFor(/NeedApproval/).then(() => stockCtl(...answer));
      await watcher.waitFor(/GotSecret|Rejected|ClientNotFound/);
    };
    await step(boot(alpha), /GotSecret/);
    await step(boot(stranger), /ClientNotFound/);
    await step(tell("--bump-timeout"), /Expires/);
    for (const status of ["3", "0"]) {
      Deno.writeTextFileSync("/run/tmp/status", status);
      await step(tell("--start-checker"), /CheckerCompleted/);
    }
    await step(tell("--disable"), /Enabled/);
    await step(boot(alpha), /Rejected/);
    await step(
      tell("--enable", "--timeout", "P22D", "--extended-timeout", "PT1H"),
      /ExtendedTimeout/,
    );
    await step(
      tell("--approval-delay", "PT1M", "--deny-by-default", "--approval-duration", "PT2S"),
      /ApprovalDuration/,
    );
    await step(boot(beta, "--deny", "beta"), /PropertiesChanged.*"ApprovalPending": 0/);
    await step(boot(alpha, "--approve", "alpha"), /PropertiesChanged.*"ApprovalPending": 0/);
    await step(tell("--secret", `${alpha.directory}/password`), /\["Secret"\]/);
    await step(tell("--remove"), /ClientRemoved/);
    return steps;
  });
  assert.deepEqual(ours, theirs);
});

Deno.test("Secret cannot be read, and a bad Set gets an error and changes nothing", async () => {
  await using _bus = await startBus();
  const place = site({ clients: sectionFor("a", key, RARELY) });
  await using server = await place.start({ dbus: true });
  const before = await dump();
  const set = (
    name,
    value,
  ) => [`${PROPERTIES}.Set`, [`string:${CLIENT}`, `string:${name}`, `variant:${value}`]];
  const refused = [
    ...[CLIENT, "se.bsnet.fukt.Mandos.Client", ""].map((
      name,
    ) => [`${PROPERTIES}.Get`, [`string:${name}`, "string:Secret"], "AccessDenied"]),
    ...["Name", "KeyID", "Expires", "Created"].map((
      name,
    ) => [...set(name, "string:x"), "PropertyReadOnly"]),
    [...set("constructor", "string:x"), "UnknownProperty"],
    ...[
      set("Enabled", "string:false"),
      set("Timeout", "int32:-1"),
      set("Timeout", "uint64:18446744073709551615"),
      set("Timeout", "double:nan"),
      set("Timeout", "double:-0.4"),
      set("Interval", "uint64:0"),
      set("Host", "int32:1"),
      set("Checker", "string:ping %h"),
      set("Secret", "string:text"),
      [`${CLIENT}.Approve`, ["string:yes"]],
      [`${CLIENT}.Disable`, ["string:extra"]],
    ].map((call) => [...call, "InvalidArgs"]),
    [`${CLIENT}.toString`, [], "UnknownMethod"],
  ];
  for (const [member, args, error] of refused) {
    assert.match(
      (await busSend("/clients/a", member, args)).stderr,
      new RegExp(`Error\\.${error}:`),
      `${args}`,
    );
  }
  assert.match(
    (await busSend("/", "se.recompile.Mandos.RemoveClient", ["objpath:/clients/x"])).stderr,
    /UnknownObject/,
  );
  assert.match(
    (await busSend("/", "mandos.server.Fleet1.Reload", ['string:[{"name":1}]'])).stderr,
    /InvalidArgs/,
  );
  assert.doesNotMatch(
    (await busSend("/clients/a", `${PROPERTIES}.GetAll`, ["string:"])).stdout,
    /Secret/,
  );
  assert.deepEqual([await dump(), await fetchSecret(place.port, key)], [before, "secret of a"]);

  for (const [method, enabled] of [["Disable", false], ["Enable", true]]) {
    await busSend(
      "/clients/a",
      `se.bsnet.fukt.Mandos.Client.${method}`,
      [],
      {},
      "se.bsnet.fukt.Mandos",
    );
    assert.equal((await dump()).a.Enabled, enabled);
  }
  await stopCleanly(server);
});

Deno.test("the bus admits root and _mandos, and no other user", async () => {
  await using _bus = await startBus();
  await using _server = await site({ clients: sectionFor("a", key) }).start({ dbus: true });
  for (const name of ["se.recompile.Mandos", "se.bsnet.fukt.Mandos"]) {
    const as = (uid) => busSend("/clients/a", `${CLIENT}.CheckedOK`, [], { uid, gid: uid }, name);
    assert.deepEqual([(await as(0)).code, (await as(DAEMON_UID)).code], [0, 0]);
    assert.match((await as(65534)).stderr, /AccessDenied/);
  }
});

Deno.test("unlocking goes on without a bus, and the server joins each bus that comes", async () => {
  await Deno.remove("/run/dbus/system_bus_socket").catch(() => {});
  for (const program of [undefined, FROM_SOURCE]) {
    const place = site({ clients: alpha.section + RARELY });
    await using server = await place.start({ dbus: true, program });
    assert.match(server.output, /WARNING: No D-Bus/);
    for (let round = 0; round < 2; round++) {
      await assertBoots(alpha, place.port);
      await using bus = await startBus();
      await until("the server on the bus", serverOnBus);
      await ctl("--host", `round${round}`, "alpha");
      await untilClient("alpha", "Host", `round${round}`);
      bus.signal("SIGSTOP");
      await assertBoots(alpha, place.port);
    }
    await stopCleanly(server);
  }
});
