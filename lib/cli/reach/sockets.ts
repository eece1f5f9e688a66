/** Where a configuration puts the control socket, and who answers there. */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { reasonOf, UserError } from "../../base/errors.ts";
import { SECOND } from "../../base/time.ts";
import { readIni } from "../../config/file.ts";
import {
  DEFAULT_CONFIGDIR,
  DEFAULT_STATEDIR,
  type ServerSettings,
} from "../../config/server-conf.ts";
import { DEFAULT_SOCKET, type Identity } from "../../control/api.ts";
import { Unreachable } from "../../control/client.ts";
import { atMost } from "../../system/clock.ts";
import { identityAt } from "./own.ts";
import { NoAnswer, NoServer, type Trace } from "./server.ts";

export type Site = Pick<ServerSettings, "configdir" | "statedir" | "controlSocket">;
export type Found = { readonly path: string; readonly identity: Identity };

const UNIT_DEFAULTS = "/etc/default/mandos";

function ifPossible<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

function usualConfigdir(): string {
  const text = ifPossible(() => Deno.readTextFileSync(UNIT_DEFAULTS)) ?? "";
  return [...text.matchAll(/^CONFIGDIR=(["']?)(\/.*?)\1\s*$/gm)].at(-1)?.[2] ?? DEFAULT_CONFIGDIR;
}

/** A mistake in mandos.conf must not keep an operator from the server that runs. */
export function siteOf(configdir: string = usualConfigdir()): Site {
  const options = ifPossible(() => readIni(join(configdir, "mandos.conf")))?.defaults;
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
  const real = (path: string): string => ifPossible(() => Deno.realPathSync(path)) ?? resolve(path);
  return real(configdir) === real(site.configdir);
}

export const socketIn = (statedir: string): string => join(statedir, "control");

function ownSocket({ controlSocket, statedir }: Site): string | undefined {
  return controlSocket === "none" ? undefined : controlSocket || socketIn(statedir);
}

/** Who answers at `path`. It throws NoServer where nobody does, and says what to do. */
export async function knock(path: string, trace?: Trace): Promise<Found> {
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
 * The server of `site`, or else the one at the default socket, which may have been given its
 * directories by flags. That one is not taken where the site shows signs of a server of its own.
 */
export async function serverOfSite(site: Site, trace?: Trace): Promise<Found> {
  const own = ownSocket(site);
  const faults: UserError[] = [];
  const attempt = (path: string): Promise<Found | void> =>
    knock(path, trace).catch((error) => {
      if (error instanceof NoAnswer) throw error;
      faults.push(error);
    });

  const first = own === undefined ? undefined : await attempt(own);
  if (first) return first;
  const second = own === DEFAULT_SOCKET ? undefined : await attempt(DEFAULT_SOCKET);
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
  const telling = faults.findLast(({ cause }) => !isAbsence(cause));
  if (telling !== undefined) throw telling;
  const where = own === undefined
    ? `${conf} turns the control socket off`
    : `No server answers at ${[...new Set([DEFAULT_SOCKET, own])].join(" or ")}`;
  throw new NoServer(`${where}. Start the server, or name its socket in MANDOS_SOCKET`);
}

function isAbsence(cause: unknown): boolean {
  return cause instanceof Deno.errors.NotFound || cause instanceof Deno.errors.ConnectionRefused;
}

/** The server that runs with the site's config directory, if one soon answers on a socket. */
export async function runningServer(site: Site): Promise<Identity | undefined> {
  const named = Deno.env.get("MANDOS_SOCKET");
  for (const path of new Set([named, ownSocket(site), DEFAULT_SOCKET])) {
    const identity = path && await atMost(2 * SECOND, identityAt(path).catch(() => {}));
    if (identity && runsWith(identity, site)) return identity;
  }
}
