/** Three hosts on a bridge, each for a member of etcd and a server. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { Api, socketTransport } from "../../lib/control/client.ts";
import { ip, neighbour, on } from "./network.ts";
import { MANDOS } from "./peers.ts";
import { attempt, run, until } from "./process.ts";
import { site } from "./site.ts";
import { fetchSecret } from "./tls-peer.ts";

export async function threeHosts() {
  await ip("link add name lan up type bridge");
  await ip("address add 192.0.2.100/24 dev lan");
  const hosts = [];
  for (const [at, name] of ["ash", "birch", "cedar"].entries()) {
    const address = `192.0.2.${at + 1}`;
    await neighbour(name);
    await ip(`link set dev ${name} master lan`);
    await ip(`-n ${name} address add ${address}/24 dev eth0`);
    const nft = (rules) => run(on(name, ["nft", rules]));
    const drop = (match) =>
      nft(
        `table ip cut { chain in { type filter hook input priority 0; iif eth0 ${match} drop; }; }`,
      );
    hosts.push({
      name,
      address,
      prefix: on(name, []),
      /** It no longer hears the other two. Machines still reach it. */
      isolate: () => drop("ip saddr 192.0.2.1-192.0.2.3"),
      heal: () => nft("flush ruleset"),
    });
  }
  return hosts;
}

/** For a section: its check passes on a server for as long as that server `sees` it. */
export const SIGHTED = 'checker = test -e "$SIGHT"/%%(name)s\ninterval = PT1S\ntimeout = PT8S';

let fleets = 0;

function serverOn(host, clients, options) {
  const place = site({ clients });
  const socket = join(place.directory, "control");
  const configure = (more = "") =>
    place.write("mandos.conf", `[DEFAULT]\ncontrol_socket = ${socket}\n${more}`);
  configure(`etcd_server_name = ${host.name}\n${options}`);
  const api = new Api(socketTransport(socket));
  const sight = (name) => join(place.directory, name);
  return {
    host,
    place,
    api,
    configure,
    runs: [],
    async start(env = {}) {
      const program = [...host.prefix, MANDOS];
      this.process = await place.start({ program, env: { SIGHT: place.directory, ...env } });
      this.runs.push(this.process);
    },
    /** One of our tools, run against this server. */
    tool: (...args) => attempt([MANDOS, ...args], { env: { MANDOS_SOCKET: socket } }),
    act: (action, name) => api.act({ clients: [name], actions: [{ action }] }),
    cluster: async () => (await api.status()).cluster,
    serves: async (key) => Boolean(await fetchSecret(place.port, key, host.address)),
    sees: (name) => Deno.writeTextFileSync(sight(name), ""),
    losesSightOf: (name) => Deno.removeSync(sight(name)),
    /** The member of etcd that it uses, as a URL. */
    get endpoint() {
      return [...this.process.output.matchAll(/Connected to etcd at (\S+)/g)].at(-1)[1];
    },
  };
}

/** Servers that are not yet started, under a prefix of their own. `options` may depend on the host. */
export function fleetOn(hosts, etcd, clients, options = () => "") {
  const prefix = `/fleet${++fleets}/`;
  const joining = (host) => {
    const own = options(host);
    const endpoints = /^etcd_endpoints/m.test(own) ? "" : `etcd_endpoints = ${etcd.urls}\n`;
    return `etcd_prefix = ${prefix}\n${endpoints}${own}\n`;
  };
  const servers = hosts.map((host) => serverOn(host, clients, joining(host)));
  const logs = () => servers.map(({ process }) => process?.output.slice(-1500)).join("\n---\n");
  const untilEach = (what, condition, some = servers) =>
    Promise.all(some.map((server) => until(() => `${what}:\n${logs()}`, () => condition(server))));

  const fleet = {
    prefix,
    servers,
    untilEach,
    async start(env = () => ({})) {
      await Promise.all(servers.map((server) => server.start(env(server.host))));
      await fleet.settled();
    },
    /** Each is in touch, has shared everything, and has heard the others. */
    settled: (some = servers) =>
      untilEach("the servers to be in touch", async (server) => {
        const { in_touch, unshared, servers } = await server.cluster();
        const heard = servers.filter(({ last_heard }) => last_heard);
        return in_touch && unshared === 0 && heard.length >= some.length;
      }, some),
    outOfTouch: (some) =>
      untilEach("being out of touch", async (server) => !(await server.cluster()).in_touch, some),
    untilEnabled: (name, enabled, some) =>
      untilEach(
        `${name} to be ${enabled ? "enabled" : "disabled"}`,
        async ({ api }) => (await api.client(name)).enabled === enabled,
        some,
      ),
    async [Symbol.asyncDispose]() {
      for (const { process, runs } of servers) {
        await process?.stop("SIGKILL");
        for (const { output } of runs) assert.doesNotMatch(output, /Internal error/);
      }
    },
  };
  return fleet;
}
