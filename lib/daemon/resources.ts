/** Takes the sockets and files that may need root. Nothing here reads from the network. */
import { join } from "node:path";
import { isLinkLocal6 } from "../base/address.ts";
import type { Clock } from "../base/clock.ts";
import { reasonOf, UserError } from "../base/errors.ts";
import { OFFLINE_BUILD } from "../base/version.ts";
import { loadSsh } from "../checker/ssh-prover.ts";
import type { Sharing } from "../cluster/sharing.ts";
import type { ServerSettings } from "../config/server-conf.ts";
import type { Acceptor } from "../net/link.ts";
import { listenTcp } from "../net/listener.ts";
import { RESERVE_FILE, STATE_FILE, StateDirectory } from "../state/directory.ts";
import { findState, type Found } from "../state/load.ts";
import type { Log } from "../system/log.ts";
import { loadLargeRsa } from "../tls/signatures.ts";
import type { Responder } from "../zeroconf/responder.ts";
import { type OpenEndpoints, prepareEndpoints } from "./endpoints.ts";
import type { ServerParts } from "./parts.ts";
import type { DeferredLog, Plan } from "./plan.ts";
import { loadAvahi, zeroconfOptions } from "./zeroconf.ts";

export type Resources = {
  readonly acceptor: Acceptor;
  /** Its primary name. Empty if none was asked for, or it does not exist. */
  readonly interface: string;
  readonly directory: StateDirectory;
  readonly found?: Found;
  /** Loaded now, because a checkout or Deno's cache may be closed to the daemon's account. */
  readonly openEndpoints: OpenEndpoints;
  /** Joins the cluster, once the clients are restored. Nobody is served until it resolves. */
  readonly join?: (parts: ServerParts) => Promise<Sharing>;
  /** Absent with Zeroconf off. */
  readonly announce?: (clock: Clock, log: Log) => Responder;
};

async function inherit(fd: number): Promise<Acceptor> {
  if (OFFLINE_BUILD) {
    throw new UserError(
      "This +offline build cannot use --socket. Give it --port, or use a release build",
    );
  }
  const { listenInherited } = await import("../net/inherited.ts");
  return await listenInherited(fd).catch((error) => {
    throw new UserError(`Cannot listen on descriptor ${fd}: ${reasonOf(error)}`);
  });
}

function bind({ address, port, useIpv6 }: ServerSettings, zone: string): Acceptor {
  const host = address || (useIpv6 ? "::" : "0.0.0.0");
  const needsZone = isLinkLocal6(host) && !host.includes("%");
  const fail = (reason: string): never => {
    throw new UserError(`Cannot listen on address ${host}, port ${port}: ${reason}`);
  };
  if (!useIpv6 && host.includes(":")) fail("with --no-ipv6 the address must be IPv4");
  if (needsZone && zone === "") fail("a link-local address needs an --interface that exists");
  try {
    return listenTcp(needsZone ? `${host}%${zone}` : host, port);
  } catch (error) {
    return fail(reasonOf(error).replace(/family not supported.*/, "$&; try --no-ipv6"));
  }
}

/** A machine that waits has resolved the service once, and keeps trying the port that it found. */
function bindAsBefore(settings: ServerSettings, zone: string, found: Found | undefined): Acceptor {
  if (settings.port !== 0 || found?.port === undefined) return bind(settings, zone);
  try {
    return bind({ ...settings, port: found.port }, zone);
  } catch {
    return bind(settings, zone);
  }
}

function lockState(statedir: string): StateDirectory {
  const directory = new StateDirectory(statedir);
  try {
    directory.lock();
  } catch (error) {
    if (error instanceof UserError) throw error; // Anything else is reported by the first save.
  }
  return directory;
}

/** --no-restore is the way out of a damaged state, which may yet be worth a look. */
function setStateAside(statedir: string, note: DeferredLog): void {
  for (const name of [STATE_FILE, RESERVE_FILE]) {
    const path = join(statedir, name);
    try {
      Deno.renameSync(path, `${path}.discarded`);
      if (name !== STATE_FILE) continue;
      note("WARNING", `Not restoring the saved state. It is kept as ${path}.discarded`);
    } catch {
      // There is none, or the directory is read-only, and then nothing will overwrite it.
    }
  }
}

/**
 * The executable loads these when they are first needed. A checkout that is started as root
 * must do so now, since Deno's cache may be closed to the account that it is about to become.
 */
async function loadAhead({ zeroconf }: ServerSettings): Promise<void> {
  if (Deno.build.standalone || Deno.uid() !== 0) return;
  await Promise.all([loadSsh(), loadLargeRsa(), zeroconf && loadAvahi()]);
}

async function loadCluster({ etcd }: ServerSettings): Promise<Resources["join"]> {
  if (etcd === undefined) return undefined;
  const cluster = await import("../cluster/cluster.ts");
  cluster.checkCredentials(etcd);
  return (parts) => cluster.join(etcd, parts);
}

async function loadZeroconf(
  settings: ServerSettings,
  { hostname, port }: Acceptor,
  name: string,
): Promise<Resources["announce"]> {
  if (!settings.zeroconf) return undefined;
  const { announce } = await import("../zeroconf/announce.ts");
  const options = await zeroconfOptions({ listening: hostname, interface: name }, settings);
  return (clock, log) => announce(settings.servicename, port, options, clock, log);
}

export async function acquire(plan: Plan, note: DeferredLog): Promise<Resources> {
  const { settings, host } = plan;
  const name = host.interface;
  if (name === "" && settings.interface !== "") {
    const problem = `Interface ${settings.interface} does not exist`;
    note("ERROR", `${problem}, so the server is not restricted to it`);
  }
  const directory = lockState(settings.statedir);
  const found = settings.restore
    ? await findState(settings.statedir, (text) => note("WARNING", text))
    : undefined;
  const acceptor = settings.socket === undefined
    ? bindAsBefore(settings, name, found)
    : await inherit(settings.socket);
  if (!settings.restore) setStateAside(settings.statedir, note);
  await loadAhead(settings);
  return {
    acceptor,
    interface: name,
    directory,
    found,
    openEndpoints: await prepareEndpoints(plan, note),
    join: await loadCluster(settings),
    announce: await loadZeroconf(settings, acceptor, name),
  };
}
