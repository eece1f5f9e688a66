/** Hosts and cables inside the sandbox. The sandbox's own namespace is the server's host. */
import { Process, run, until } from "./process.ts";

export const ip = (words) => run(["ip", ...words.split(" ")]);
export const on = (host, command) => ["ip", "netns", "exec", host, ...command];

/** The link-local address of `device`, once it can be used. */
export function linkLocal(device, host) {
  const show = `${host ? `-n ${host} ` : ""}-6 -o address show dev ${device} scope link -tentative`;
  return until(`an address on ${device}`, async () => (await ip(show)).match(/inet6 ([^/]+)/)?.[1]);
}

/** A host called `name`, whose eth0 is cabled to the interface `name` here. */
export async function neighbour(name, { up = true } = {}) {
  await ip(`netns add ${name}`);
  await ip(`link add name ${name} type veth peer name eth0 netns ${name}`);
  await ip(`link set dev ${name} up`);
  await ip(`-n ${name} link set dev lo up`);
  if (up) await ip(`-n ${name} link set dev eth0 up`);
  return {
    async [Symbol.asyncDispose]() {
      await ip(`link delete dev ${name}`);
      await ip(`netns delete ${name}`);
    },
  };
}

/** Writes avahi-daemon.conf, until it is disposed of. `options` continue its section [server]. */
export function configureAvahi(options = "", file = "/etc/avahi/avahi-daemon.conf") {
  if (!Deno.env.has("MANDOS_TEST_SANDBOX")) throw new Error("This would change the real host");
  Deno.writeTextFileSync(file, `[server]\nhost-name=realname\n${options}\n`);
  return { [Symbol.dispose]: () => Deno.removeSync(file) };
}

/**
 * A real avahi-daemon on the sandbox's bus, in the namespace `host` or in the server's. With
 * `options`, it gets a file of its own, of which the server knows nothing.
 */
export async function startAvahi(host, options) {
  const command = ["avahi-daemon", "--no-chroot", "--no-rlimits"];
  if (options !== undefined) {
    configureAvahi(options, "/run/avahi.conf");
    command.push("--file=/run/avahi.conf");
  }
  // Avahi refuses to start beside another's pid file.
  const apart = 'mkdir -p "$0" && mount -t tmpfs tmpfs "$0" && exec "$@"';
  const avahi = new Process(
    host ? on(host, ["sh", "-c", apart, "/run/avahi-daemon", ...command]) : command,
  );
  await avahi.waitFor(/startup complete/);
  return Object.assign(avahi, { [Symbol.asyncDispose]: () => avahi.stop() });
}

/**
 * The server's link `lan` leads to a router with an mDNS reflector, and beyond it is the host `far`.
 * `prefixes` are the two subnets' addresses without their last part, such as "192.0.2.".
 */
export async function reflectedSubnet([near, far]) {
  await using stack = new AsyncDisposableStack();
  stack.use(await neighbour("lan"));
  await ip("netns add far");
  stack.defer(() => ip("netns delete far"));
  await ip("-n lan link add name eth1 up type veth peer name eth0 netns far");
  await ip("-n far link set dev eth0 up");
  const forwarding = ["net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"];
  await run(on("lan", ["sysctl", ...forwarding]));
  const [length, flags] = near.includes(":") ? [64, " nodad"] : [24, ""];
  await ip(`address add ${near}1/${length} dev lan${flags}`);
  await ip(`-n lan address add ${near}2/${length} dev eth0${flags}`);
  await ip(`-n lan address add ${far}2/${length} dev eth1${flags}`);
  await ip(`-n far address add ${far}7/${length} dev eth0${flags}`);
  await ip(`route add ${far}0/${length} via ${near}2`);
  await ip(`-n far route add default via ${far}2`);
  stack.use(await startAvahi("lan", "enable-dbus=no\n[reflector]\nenable-reflector=yes"));
  return stack.move();
}

/** Debian's client on `host`, given nothing but its interface. */
export const booting = (machine, host, ...flags) =>
  new Process(on(host, [...machine.command, "--interface=eth0", "--retry=1", ...flags]));

export async function assertFinds(machine, host) {
  await using client = booting(machine, host);
  await client.waitFor(machine.password);
}

/** What Avahi finds and resolves, as "NAME PROTOCOL ADDRESS PORT". */
export async function browse() {
  const output = await run([
    "avahi-browse",
    "--terminate",
    "--parsable",
    "--resolve",
    "_mandos._tcp",
  ]);
  return output.split("\n").filter((line) => line[0] === "=").map((line) => {
    const [, , protocol, name, , , , address, port] = line.split(";");
    const plain = name.replace(
      /\\(\d{3}|.)/g,
      (_, code) => code.length === 1 ? code : String.fromCharCode(code),
    );
    return `${plain} ${protocol} ${address} ${port}`;
  }).sort();
}
