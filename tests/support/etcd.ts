/** Debian's etcd, unpacked into the cache. Installing it would start it on the host. */
import { join } from "node:path";
import { CACHE, ensurePackages } from "../../packaging/tools.ts";
import { ensureRoot, rootOf } from "./debian-root.ts";
import { unpack } from "./peers.ts";
import { attempt, Process, run, until } from "./process.ts";

const UNPACKED = join(CACHE, "etcd");
/** A directory with another etcd and etcdctl, which then take the place of Debian 12's. */
const GIVEN = Deno.env.get("MANDOS_TEST_ETCD");
const USUAL = GIVEN ?? join(UNPACKED, "usr/bin");
/** The directories of the releases that `ensureEtcds` brings. Debian 13's runs on Debian 12 too. */
export const ETCDS = GIVEN ? { [GIVEN]: GIVEN } : {
  "Debian 12": USUAL,
  "Debian 13": join(rootOf("etcd"), "usr/bin"),
};

export async function ensureEtcd() {
  await ensurePackages(["iproute2", "nftables", "openssl"]);
  await unpack(UNPACKED, ["etcd-server", "etcd-client"]);
}

export async function ensureEtcds() {
  await ensureEtcd();
  await ensureRoot("etcd");
}

let loopbacks = 1;

/** A host for `startEtcd` or `fleetOn` that is only another address of the sandbox's loopback. */
export const loopbackHost = (name) => ({ name, address: `127.0.0.${++loopbacks}`, prefix: [] });

/**
 * Starts a member on each of `hosts`, which have a `name`, an `address` and perhaps a `prefix` for
 * commands. `flags(host)` are for etcd, and `access` is what etcdctl needs to get in. `bin` is one of
 * `ETCDS`.
 */
export async function startEtcd(
  hosts,
  { scheme = "http", flags = () => [], access = [], bin = USUAL } = {},
) {
  const [ETCD, ETCDCTL] = [join(bin, "etcd"), join(bin, "etcdctl")];
  const directory = await Deno.makeTempDir();
  const peerUrl = ({ address }) => `http://${address}:2380`;
  const members = hosts.map((host) => {
    const url = `${scheme}://${host.address}:2379`;
    const data = join(directory, host.name);
    const identity = [
      `--name=${host.name}`,
      `--data-dir=${data}`,
      `--initial-advertise-peer-urls=${peerUrl(host)}`,
      `--initial-cluster=${hosts.map((each) => `${each.name}=${peerUrl(each)}`)}`,
    ];
    return {
      url,
      data,
      identity,
      start() {
        this.process = new Process([
          ...host.prefix ?? [],
          ETCD,
          ...identity,
          `--listen-peer-urls=${peerUrl(host)}`,
          `--listen-client-urls=${url}`,
          `--advertise-client-urls=${url}`,
          // A loaded machine must not cause elections.
          ...["--election-timeout=2500", "--pre-vote"],
          ...flags(host),
        ]);
      },
      kill() {
        return this.process.stop("SIGKILL");
      },
    };
  });
  const urls = members.map(({ url }) => url);
  const command = (
    args,
    endpoints = urls,
  ) => [ETCDCTL, `--endpoints=${endpoints}`, "--command-timeout=30s", ...access, ...args];

  const etcd = {
    members,
    urls,
    ctl: (...args) => run(command(args)),
    async put(key, value) {
      const file = join(directory, "value");
      await Deno.writeTextFile(file, value);
      await run(["sh", "-c", '"$@" <"$0"', file, ...command(["put", key])]);
    },
    async status() {
      const [{ Status }] = JSON.parse(
        await run(command(["endpoint", "status", "-wjson"], urls[0])),
      );
      return Status;
    },
    /** Whether `revision` has been compacted away. */
    lacks: (revision) =>
      etcd.ctl("get", "x", `--rev=${revision}`).then(() => false, (error) => {
        if (!/compacted/.test(error)) throw error;
        return true;
      }),
    /** Turns authentication on, with the user mandos, who has only the `grants` of its role. */
    async requireLogin(password, ...grants) {
      await etcd.ctl("user", "add", "root:root");
      await etcd.ctl("user", "grant-role", "root", "root");
      await etcd.ctl("user", "add", `mandos:${password}`);
      await etcd.ctl("role", "add", "mandos");
      for (const grant of grants) await etcd.ctl("role", "grant-permission", "mandos", ...grant);
      await etcd.ctl("user", "grant-role", "mandos", "mandos");
      await etcd.ctl("auth", "enable");
      access = [...access, "--user=root:root"];
    },
    /** Starts the members that are not running. */
    async start() {
      for (const member of members) if (!member.process || member.process.status) member.start();
      await until(
        () => `etcd:\n${members[0].process.output.slice(-2000)}`,
        async () => (await attempt(command(["endpoint", "health"]))).code === 0,
      );
    },
    kill: () => Promise.all(members.map((member) => member.kill())),
    async snapshot() {
      const file = join(directory, "snapshot");
      await run(command(["snapshot", "save", file], urls[0]));
      return file;
    },
    /** Brings it back with nothing but `snapshot`, or with nothing. */
    async restore(snapshot) {
      await etcd.kill();
      for (const { data, identity } of members) {
        await Deno.remove(data, { recursive: true });
        if (snapshot) await run([ETCDCTL, "snapshot", "restore", snapshot, ...identity]);
      }
      await etcd.start();
    },
    async [Symbol.asyncDispose]() {
      await etcd.kill();
      await Deno.remove(directory, { recursive: true });
    },
  };
  await etcd.start();
  return etcd;
}
