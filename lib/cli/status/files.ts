/** Compares the configuration files with what the server runs with. */
import { existsSync } from "node:fs";
import { UserError } from "../../base/errors.ts";
import { readFleet } from "../../config/clients-conf.ts";
import { fleetDigest } from "../../config/digest.ts";
import { readConfDigest } from "../../config/server-conf.ts";
import type { ServerIdentity, Status } from "../../control/api.ts";

export type Comparison = {
  /** "unknown" is for a caller who cannot see the files. */
  readonly state: "same" | "differs" | "broken" | "unknown";
  readonly reason?: string;
};
export type Files = { readonly clients: Comparison; readonly server: Comparison };

function compare(running: string | undefined, digest: () => string): Comparison {
  try {
    return { state: running === undefined ? "unknown" : digest() === running ? "same" : "differs" };
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    const barred = /: Permission denied/.test(error.message) && Deno.uid() !== 0;
    return { state: barred ? "unknown" : "broken", reason: error.message };
  }
}

export function compareFiles(
  { configdir, origin, conf_digest }: ServerIdentity,
  status: Status,
): Files {
  // The server may be in a container.
  if (!existsSync(configdir)) {
    return { clients: { state: "unknown" }, server: { state: "unknown" } };
  }
  return {
    clients: compare(
      status.fleet_digest,
      () => fleetDigest(readFleet(configdir, () => {}, { origin })),
    ),
    server: compare(conf_digest, () => readConfDigest(configdir)),
  };
}
