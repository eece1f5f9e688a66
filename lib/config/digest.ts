/**
 * Tells whether the files differ from what a server runs with. Only meaning counts: not comments,
 * layout, or which file a client is in.
 */
import { createHash } from "node:crypto";
import { SETTING_NAMES } from "../clients/settings.ts";
import type { Fleet } from "./clients-conf.ts";
import type { IniOptions } from "./ini.ts";

const digests = new WeakMap<Fleet, string>();

/** One hash over everything, so it shows nothing of any one secret. It is computed once. */
export function fleetDigest(fleet: Fleet): string {
  let digest = digests.get(fleet);
  if (digest !== undefined) return digest;
  const hash = createHash("sha256");
  for (const client of fleet.clients) {
    const { name, keyId, fingerprint, enabled, allowFrom, secret, settings } = client;
    hash.update(JSON.stringify([
      [name, keyId, fingerprint, enabled, allowFrom, secret.length],
      [client.hostKeys ?? [], client.refuseWhileUp ?? false],
      SETTING_NAMES.map((setting) => settings[setting]),
    ])).update(secret);
  }
  digests.set(fleet, digest = hash.digest("hex"));
  return digest;
}

export function optionsDigest(options: IniOptions): string {
  const pairs = [...options].map(([name, { value }]) => JSON.stringify([name, value]));
  return createHash("sha256").update(pairs.sort().join()).digest("hex");
}
