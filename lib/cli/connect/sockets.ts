/** Where a configuration puts the control socket, and which server answers there. */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { attempt } from "../../base/attempt.ts";
import { reasonOf, UserError } from "../../base/errors.ts";
import { SECOND } from "../../base/time.ts";
import { readIni } from "../../config/file.ts";
import {
  DEFAULT_CONFIGDIR,
  DEFAULT_STATEDIR,
  type ServerSettings,
} from "../../config/server-conf.ts";
import { DEFAULT_SOCKET, type ServerIdentity } from "../../control/api.ts";
import { Unreachable } from "../../control/client.ts";
import { atMost } from "../../system/clock.ts";
import { identityAt } from "./api-server.ts";
import { NoAnswer, NoServer, type Trace } from "./server.ts";

/** What a config directory says about where its server is. */
type Site = Pick<ServerSettings, "configdir" | "statedir" | "controlSocket">;
export type SocketServer = { readonly path: string; readonly identity: ServerIdentity };

const UNIT_DEFAULTS = "/etc/default/mandos";

function usualConfigdir(): string {
  const text = attempt(() => Deno.readTextFileSync(UNIT_DEFAULTS)) ?? "";
  return [...text.matchAll(/^CONFIGDIR=(["']?)(\/.*?)\1\s*$/gm)].at(-1)?.[2] ?? DEFAULT_CONFIGDIR;
}

/** A mistake in mandos.conf must not keep an operator from the server that runs. */
export function siteOf(configdir: string = usualConfigdir()): Site {
  const options = attempt(() => readIni(join(configdir, "mandos.conf")))?.defaults;
  const socket = options?.get("control_socket")?.value ?? "";
  return {
    configdir: resolve(configdir),
    statedir: resolve(options?.get("statedir")?.value ?? DEFAULT_STATEDIR),
    controlSocket: socket.toLowerCase() === "none" ? "none" : socket,
  };
}

export function runsWith(
  { configdir }: Pick<Site, "configdir">,
  site: Pick<Site, "configdir">,
): boolean {
  const real = (path: string): string => attempt(() => Deno.realPathSync(path)) ?? resolve(path);
  return real(configdir) === real(site.configdir);
}

export const socketIn = (statedir: string): string => join(statedir, "control");

function ownSocket({ controlSocket, statedir }: Site): string | undefined {
  return controlSocket === "none" ? undefined : controlSocket || socketIn(statedir);
}

/** Asks the server at `path` who it is. If none is there, it throws NoServer, with advice. */
export async function probe(path: string, trace?: Trace): Promise<SocketServer> {
  try {
    return { path, identity: await identityAt(path, trace) };
  } catch (error) {
    if (error instanceof NoAnswer) throw error;
    if (!(error instanceof Unreachable)) {
      throw new UserError(`${path} is not the socket of a Mandos server: ${reasonOf(error)}`);
    }
    const { message, cause } = error;
    if (cause instanceof Deno.errors.PermissionDenied) {
      throw new UserError(`${message}. Run this as root, or in the server's group`, { cause });
    }
    throw new NoServer(`${message}. Is it running?`, { cause });
  }
}

/**
 * The server at the socket that `site` names, or else the one at the default socket, which may have
 * got its directories from flags. The latter is refused if `site` seems to have its own server.
 */
export async function serverOfSite(site: Site, trace?: Trace): Promise<SocketServer> {
  const own = ownSocket(site);
  const faults: UserError[] = [];
  const tryAt = (path: string): Promise<SocketServer | void> =>
    probe(path, trace).catch((error) => {
      if (error instanceof NoAnswer) throw error;
      faults.push(error);
    });

  const first = own === undefined ? undefined : await tryAt(own);
  if (first) return first;
  const second = own === DEFAULT_SOCKET ? undefined : await tryAt(DEFAULT_SOCKET);
  const conf = join(site.configdir, "mandos.conf");
  const hasOwn = site.controlSocket !== "" ||
    second?.identity.statedir !== site.statedir && existsSync(conf) &&
      existsSync(join(site.statedir, "clients.json"));
  if (second && (!hasOwn || runsWith(second.identity, site))) return second;
  if (second) {
    throw new NoServer(
      `The server of ${conf} does not answer, and the one at ${DEFAULT_SOCKET} runs with ` +
        `${second.identity.configdir}. To reach that one, set MANDOS_SOCKET=${DEFAULT_SOCKET}`,
    );
  }
  const informative = faults.findLast(({ cause }) => !isAbsence(cause));
  if (informative !== undefined) throw informative;
  const where = own === undefined
    ? `${conf} turns the control socket off`
    : `No server answers at ${[...new Set([DEFAULT_SOCKET, own])].join(" or ")}`;
  throw new NoServer(`${where}. Start the server, or name its socket in MANDOS_SOCKET`);
}

function isAbsence(cause: unknown): boolean {
  return cause instanceof Deno.errors.NotFound || cause instanceof Deno.errors.ConnectionRefused;
}

/** The server that runs with the site's config directory, if one soon answers on a socket. */
export async function runningServer(site: Site): Promise<ServerIdentity | undefined> {
  const named = Deno.env.get("MANDOS_SOCKET");
  for (const path of new Set([named, ownSocket(site), DEFAULT_SOCKET])) {
    const identity = path && await atMost(2 * SECOND, identityAt(path).catch(() => {}));
    if (identity && runsWith(identity, site)) return identity;
  }
}
