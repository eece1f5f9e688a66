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

/** A real avahi-daemon on the sandbox's bus, in the namespace `host` or in the server's. */
export async function startAvahi(host) {
  await Deno.writeTextFile(
    "/run/avahi.conf",
    "[server]\nhost-name=realname\n[publish]\npublish-workstation=no\n",
  );
  const command = ["avahi-daemon", "--file=/run/avahi.conf", "--no-chroot", "--no-rlimits"];
  const avahi = new Process(host ? on(host, command) : command);
  await avahi.waitFor(/startup complete/);
  return Object.assign(avahi, { [Symbol.asyncDispose]: () => avahi.stop() });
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
