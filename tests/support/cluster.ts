/** Three hosts on a bridge, each for a member of etcd and a server. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { Api, socketTransport } from "../../lib/control/client.ts";
import { assertBoots } from "./control.ts";
import { startEtcd } from "./etcd.ts";
import { ip, neighbour, on } from "./network.ts";
import { MANDOS } from "./peers.ts";
import { attempt, run, until } from "./process.ts";
import { site } from "./site.ts";
import { fetchSecret, newKey, sectionFor } from "./tls-peer.ts";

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

let etcds = 0;

/** An etcd of one member on the bridge. A test may kill it, and no cut between hosts touches it. */
export async function ownEtcd() {
  const address = `192.0.2.${100 + ++etcds}`;
  await ip(`address add ${address}/24 dev lan`);
  return startEtcd([{ name: "only", address }]);
}

/** For a section: its check passes on a server for as long as that server `sees` it. */
export const sighted = (seconds) =>
  `checker = test -e "$SIGHT"/%%(name)s\ninterval = PT1S\ntimeout = PT${seconds}S\n`;
export const SIGHTED = sighted(8);

/** The section that a fleet needs for `exchanged`. */
export const MARKER = sectionFor("marker", newKey());

/** Waits until the wall clock has passed `time`, such as a deadline of a server that is down. */
export const untilPast = (time) => until("a deadline to pass", () => Date.now() > time, 120_000);

/**
 * Like `Deno.test`, for tests that share nothing and mostly wait. Up to `width` of them run at once,
 * from when the first is asked for.
 */
export function sideBySide(width) {
  const waiting = [];
  let workers;
  async function work() {
    for (let next; (next = waiting.shift());) await next();
  }
  return (name, body) => {
    const { promise, resolve } = Promise.withResolvers();
    waiting.push(() => body().then(() => resolve({}), (error) => resolve({ error })));
    Deno.test(name, { sanitizeOps: false, sanitizeResources: false }, async () => {
      workers ??= Array.from({ length: width }, work);
      const outcome = await promise;
      if ("error" in outcome) throw outcome.error;
    });
  };
}

let fleets = 0;

function serverOn(host, clients, options) {
  const place = site({ clients });
  const socket = join(place.directory, "control");
  const configure = (more = "") =>
    place.write("mandos.conf", `[DEFAULT]\ncontrol_socket = ${socket}\n${more}`);
  const joinCluster = () => configure(`etcd_server_name = ${host.name}\n${options}`);
  if (options === undefined) configure();
  else joinCluster();
  const api = new Api(socketTransport(socket));
  const sight = (name) => join(place.directory, name);
  return {
    host,
    place,
    api,
    configure,
    joinCluster,
    /** What its next start runs. */
    executable: MANDOS,
    runs: [],
    async start(env = {}) {
      const program = [...host.prefix, this.executable];
      this.process = await place.start({ program, env: { SIGHT: place.directory, ...env } });
      this.runs.push(this.process);
    },
    kill() {
      return this.process?.stop("SIGKILL");
    },
    /** One of our tools, run against this server. */
    tool(...args) {
      return attempt([this.executable, ...args], { env: { MANDOS_SOCKET: socket } });
    },
    /** Runs mandos-ctl, which must succeed, and returns all that it says. */
    async ctl(...args) {
      const { code, stdout, stderr } = await this.tool("ctl", ...args);
      assert.equal(code, 0, stdout + stderr);
      return stdout + stderr;
    },
    reload(clients) {
      place.write("clients.conf", clients);
      return this.ctl("--reload");
    },
    /** The cause of the client's lock-out, or null. */
    cause: async (name) => (await api.client(name)).lock_out?.cause ?? null,
    async deadline(name) {
      const { expires, lock_out } = await api.client(name);
      assert.equal(lock_out, null, `${name} is locked out on ${host.name}`);
      return Date.parse(expires);
    },
    /** Waits until the client has been seen after its present deadline, with no lock-out. */
    async keepsAlive(name) {
      const [first, { timeout }] = [await this.deadline(name), await api.client(name)];
      await until(`${name} to live on`, async () => await this.deadline(name) > first + timeout);
    },
    /** Debian's client gets its password here. */
    async boots(machine) {
      assert.equal(await this.cause(machine.name), null);
      await assertBoots(machine, place.port, [], host.address);
    },
    act: (action, name) => api.act({ clients: [name], actions: [{ action }] }),
    cluster: async () => (await api.status()).cluster,
    serves: async (key) => Boolean(await fetchSecret(place.port, key, host.address)),
    sees: (name) => Deno.writeTextFileSync(sight(name), ""),
    losesSightOf: (name) => Deno.removeSync(sight(name)),
    /** The member of etcd that it uses, as a URL. */
    get endpoint() {
      return [...this.process.output.matchAll(/Connected to etcd at (\S+)/g)].at(-1)[1];
    },
    async [Symbol.asyncDispose]() {
      await this.kill();
      for (const { output } of this.runs) assert.doesNotMatch(output, /Internal error/);
    },
  };
}

/** A server with no etcd, on the sandbox's own host. It is not yet started. */
export const loneServer = (clients) =>
  serverOn({ name: "the server", address: "::1", prefix: [] }, clients);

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
    /**
     * Each has taken in whatever the others have decided so far. Changes come from etcd in order,
     * so it is enough that a later change to `MARKER` has gone from each to all.
     */
    async exchanged(some = servers) {
      await fleet.settled(some);
      for (const server of some) {
        const { enabled } = await server.api.client("marker");
        await server.act(enabled ? "disable" : "enable", "marker");
        await fleet.untilEnabled("marker", !enabled, some);
      }
    },
    causes: (name) => Promise.all(servers.map((server) => server.cause(name))),
    kill: () => Promise.all(servers.map((server) => server.kill())),
    async [Symbol.asyncDispose]() {
      await fleet.kill();
      for (const server of servers) await server[Symbol.asyncDispose]();
    },
  };
  return fleet;
}
