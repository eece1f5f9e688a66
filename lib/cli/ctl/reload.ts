/** `mandos-ctl --reload`. The daemon can no longer read the configuration, so this reads it. */
import { dirname, join, resolve } from "node:path";
import { readFleet } from "../../config/clients-conf.ts";
import { encodeClients } from "../../config/reload-payload.ts";
import { DEFAULT_CONFIGDIR } from "../../config/server-conf.ts";
import { reasonOf, UserError } from "../../base/errors.ts";
import { printable } from "../../base/text.ts";
import { print } from "../arguments.ts";
import type { Remote } from "../remote.ts";

/** A system bus takes messages of 32 MiB, and hangs up on a larger one. */
const MAX_PAYLOAD: number = 31 * 2 ** 20;
const STICKY = 0o1000;

/** Whether only root and the caller can decide what is in `directory`. */
function isTrustworthy(directory: string, isAncestor: boolean = false): boolean {
  const { uid, mode } = Deno.statSync(directory);
  const closed = (mode! & 0o022) === 0 || (isAncestor && (mode! & STICKY) !== 0);
  return closed && (uid === 0 || uid === Deno.uid()) &&
    (directory === "/" || isTrustworthy(dirname(directory), true));
}

/**
 * The directory that the server was started with. A server that had been broken into could name
 * one of its own, with a `secfile` that makes root send it any file, so its word is not enough.
 */
async function serversDirectory(remote: Remote): Promise<string> {
  const named = await remote.configDirectory();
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

export async function reload(remote: Remote, configdir: string | undefined): Promise<void> {
  const directory = configdir === undefined ? await serversDirectory(remote) : resolve(configdir);
  const warnings: string[] = [];
  const fleet = readFleet(directory, (message) => warnings.push(message));
  if (!fleet.hasMainFile) {
    throw new UserError(`${join(directory, "clients.conf")} does not exist. Nothing was changed`);
  }
  const payload = encodeClients(fleet.clients);
  if (new TextEncoder().encode(payload).length > MAX_PAYLOAD) {
    throw new UserError(
      "The configuration is too large for the system bus. Restart the server instead",
    );
  }
  for (const warning of warnings) console.error("%s", `mandos-ctl: warning: ${printable(warning)}`);
  const changes = await remote.reload(payload);
  print(changes.length === 0 ? "No changes" : changes.map(printable).join("\n"));
}
