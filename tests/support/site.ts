/** Servers and a system bus, for tests that run inside `sandbox.sh`. */
import { join } from "node:path";
import { decodeState } from "../../lib/state/decode.ts";
import { ROOT } from "../../packaging/tools.ts";
import { MANDOS, STOCK_SERVER } from "./peers.ts";
import { attempt, Process, run, until } from "./process.ts";

if (!Deno.env.has("MANDOS_TEST_SANDBOX")) {
  throw new Error("This test needs a private network and bus: run it with `deno task test FILE`");
}

export const DAEMON_UID = 64123;
export const FROM_SOURCE = [Deno.execPath(), "run", "-q", "-P", join(ROOT, "main.ts")];

/** Starts the sandbox's system bus, with Debian's default rules and our policy. */
export async function startBus() {
  const system = await Deno.readTextFile("/usr/share/dbus-1/system.conf");
  const includes = [
    join(ROOT, "packaging/dbus/se.recompile.Mandos.conf"),
    "/usr/share/dbus-1/system.d/avahi-dbus.conf",
    "/etc/dbus-1/system.d/avahi-dbus.conf",
  ].map((path) => `<include ignore_missing="yes">${path}</include>`);
  await Deno.writeTextFile(
    "/run/bus.conf",
    system.replace(/<(include\w*|servicehelper|pidfile)\b.*|<(standard_\w+|fork|syslog)\/>/g, "")
      .replace("</busconfig>", `${includes.join("")}</busconfig>`),
  );
  await Deno.remove("/run/dbus/system_bus_socket").catch(() => {});
  const bus = new Process(["dbus-daemon", "--config-file=/run/bus.conf", "--print-address"]);
  await bus.waitFor(/^unix:/m);
  return bus;
}

export async function serverOnBus() {
  const answer = await run([
    "dbus-send",
    "--system",
    "--print-reply",
    "--dest=org.freedesktop.DBus",
    "/",
    "org.freedesktop.DBus.NameHasOwner",
    "string:se.bsnet.fukt.Mandos",
  ]);
  return answer.includes("true");
}

let nextPort = 20_000;

/** A config directory, a state directory and a port. `clients` and `server` are file contents. */
export function site({ clients = "", server = "" } = {}) {
  const directory = Deno.makeTempDirSync();
  Deno.chmodSync(directory, 0o755);
  const configdir = join(directory, "etc");
  const statedir = join(directory, "state");
  Deno.mkdirSync(configdir);
  Deno.mkdirSync(statedir, { mode: 0o700 });
  Deno.chownSync(statedir, DAEMON_UID, DAEMON_UID);
  const write = (name, text) =>
    Deno.writeTextFileSync(join(configdir, name), text, { mode: 0o600 });
  write("clients.conf", clients);
  write("mandos.conf", `[DEFAULT]\n${server}`);
  const port = nextPort++;
  const flags = ["--configdir", configdir, "--statedir", statedir, "--port", String(port)];
  return {
    directory,
    configdir,
    statedir,
    port,
    flags,
    write,

    /** The state as it is on disk now. */
    saved: () => decodeState(() => [Deno.readTextFileSync(join(statedir, "clients.json"))]),

    /** Starts our server, logging to its standard error, and waits until it serves. */
    async start(
      { dbus = false, zeroconf = false, args = [], program = [MANDOS], env = {} } = {},
    ) {
      const server = new Process([
        ...program,
        ...flags,
        "--debug",
        ...(dbus ? [] : ["--no-dbus"]),
        ...(zeroconf ? [] : ["--no-zeroconf"]),
        ...args,
      ], { env });
      await server.waitFor(/Now listening/);
      return server;
    },

    /** Starts Debian's Python server, which needs the bus, and waits until it serves. */
    async startStock() {
      const server = new Process([...STOCK_SERVER, ...flags, "--debug", "--no-zeroconf"]);
      await server.waitFor(/Starting main loop/);
      await until("the Python server on the bus", serverOnBus);
      return server;
    },
  };
}

/** Puts the state directory of a site on a disk of its own, of a `size` such as "512k". */
export async function stateDisk({ statedir }, size) {
  const options = `size=${size},mode=700,uid=${DAEMON_UID}`;
  await run(["mount", "-t", "tmpfs", "-o", options, "tmpfs", statedir]);
  const filler = join(statedir, "filler");
  return {
    /** Takes all the free space but `leave` bytes. */
    async fill({ leave = 0 } = {}) {
      await attempt(["dd", "if=/dev/zero", `of=${filler}`, "bs=4k"]);
      await Deno.truncate(filler, (await Deno.stat(filler)).size - leave);
    },
    free: () => Deno.remove(filler),
    remount: (mode) => run(["mount", "-o", `remount,${mode}`, statedir]),
    [Symbol.asyncDispose]: () => run(["umount", "--lazy", statedir]),
  };
}
