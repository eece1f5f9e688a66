/** `mandos-ctl --reload`. The daemon can no longer read the configuration, so this reads it. */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { reasonOf, UserError } from "../../base/errors.ts";
import { printable } from "../../base/text.ts";
import { type Fleet, readFleet } from "../../config/clients-conf.ts";
import { fleetDigest } from "../../config/digest.ts";
import { encodeClients, encodeFleet } from "../../config/reload-payload.ts";
import { DEFAULT_CONFIGDIR, warnOfChangedConf } from "../../config/server-conf.ts";
import { isTrustworthy } from "../../config/trust.ts";
import type { Reloaded } from "../../control/api.ts";
import { type Api, ApiError } from "../../control/client.ts";
import { PIECE } from "../../system/files.ts";
import { print } from "../arguments.ts";
import type { ServerHandle } from "../connect/server.ts";
import { runsWith } from "../connect/sockets.ts";
import { few, reportDurability, warn } from "./outcome.ts";

/**
 * The directory that the server was started with. A server that had been broken into could name
 * one of its own, with a `secfile` that makes root send it any file, so the directory is checked.
 */
function trusted(named: string): string {
  try {
    const directory = named === DEFAULT_CONFIGDIR ? named : Deno.realPathSync(named);
    if (named === DEFAULT_CONFIGDIR || isTrustworthy(directory)) return directory;
  } catch (error) {
    throw new UserError(`Cannot read ${named}: ${reasonOf(error)}`);
  }
  throw new UserError(
    `Other users can change ${named}. To reload from it all the same, name it with --configdir`,
  );
}

function* inPieces(lines: Iterable<string>): Generator<string> {
  let piece = "";
  for (const line of lines) {
    if ((piece += line).length < PIECE) continue;
    yield piece;
    piece = "";
  }
  yield piece;
}

/** Sends a digest first, which is enough if the server has the same clients already. */
function send(api: Api, fleet: Fleet): Promise<Reloaded> {
  const query = `digest=${fleetDigest(fleet)}&main=${fleet.hasMainFile}`;
  return api.call<Reloaded>("reload", { query }).catch((error) => {
    if (!(error instanceof ApiError)) throw error;
    return api.reload(inPieces(encodeFleet(fleet)));
  });
}

function printChanges(changes: readonly string[]): void {
  print(changes.length === 0 ? "No changes" : changes.map(printable).join("\n"));
}

export async function reload(server: ServerHandle, configdir?: string): Promise<boolean> {
  const { control } = server;
  const own = await server.configDirectory();
  const directory = configdir === undefined ? trusted(own) : resolve(configdir);
  const { origin, conf_digest } = control?.identity ?? {};
  const warnings: string[] = [];
  const fleet = readFleet(directory, (text) => warnings.push(text), { origin, toSend: true });
  if (conf_digest !== undefined) warnOfChangedConf(own, conf_digest, (text) => warnings.push(text));

  // A directory that is mistyped or not mounted must not remove every client. The first release
  // cannot tell whether it ever had the file.
  const elsewhere = !runsWith({ configdir: own }, { configdir: directory });
  const amiss = fleet.clients.length === 0 && (elsewhere || !existsSync(directory));
  if (!fleet.hasMainFile && (control === undefined || amiss)) {
    throw new UserError(`${join(directory, "clients.conf")} does not exist. Nothing was changed`);
  }
  if (elsewhere) warnings.push(`this server runs with ${own}, and a restart reads that again`);
  warn(warnings);
  if (control === undefined) {
    printChanges(await server.reloadOverBus!(encodeClients(fleet.clients)));
    return true;
  }
  const reloaded = await send(control.api, fleet);
  printChanges(reloaded.changes);
  const overrides = reloaded.overrides.map(({ client, text }) =>
    `${client} has run-time overrides, which --unset drops: ${text}`
  );
  warn(few(overrides, ": mandos-ctl --only overridden"));
  return reportDurability(reloaded);
}
