/** What Zeroconf needs from the other modules, for the server and for `--check` alike. */
import { join } from "node:path";
import type { ServerSettings } from "../config/server-conf.ts";
import { peekHeader } from "../state/decode.ts";
import { PICKLE_FILE, STATE_FILE } from "../state/directory.ts";
import { findState } from "../state/load.ts";
import { entryAt } from "../system/paths.ts";
import type { AvahiDaemon } from "../zeroconf/avahi-channel.ts";
import { readAvahiSetup } from "../zeroconf/avahi-setup.ts";
import type { HostOptions } from "../zeroconf/host-network.ts";
import type { Scope } from "../zeroconf/links.ts";

/** It connects to nothing until it is used. */
export async function loadAvahi(): Promise<AvahiDaemon> {
  return new (await import("../dbus/avahi.ts")).AvahiClient();
}

type StateSettings = Pick<ServerSettings, "statedir" | "restore">;

/**
 * The Python server announced only where Avahi's lists of interfaces let it, so a takeover keeps
 * them. Versions 2.0.0 and 2.1.0 announced on every link, and machines may have come to rely on
 * that. So the answer is no wherever one of those, which wrote formats 1 and 2, may have served.
 */
async function keepsAvahiLists({ statedir, restore }: StateSettings): Promise<boolean> {
  const has = (name: string): boolean => entryAt(join(statedir, name)) !== undefined;
  if (!restore || !has(PICKLE_FILE)) return false;
  const earlierStates = ["format-1", "format-2", "discarded"].map((end) => `${STATE_FILE}.${end}`);
  if (earlierStates.some(has)) return false;
  if (!has(STATE_FILE)) return true;
  // A state that cannot be read is reported by whoever restores or checks it.
  const found = await findState(statedir, () => {}).catch(() => undefined);
  const version = found?.text && peekHeader(found.text)?.version;
  found?.close();
  return version !== undefined && version > 2;
}

export async function zeroconfOptions(scope: Scope, state: StateSettings): Promise<HostOptions> {
  return {
    scope,
    keepsAvahiLists: await keepsAvahiLists(state),
    avahiSetup: readAvahiSetup(),
    loadAvahi,
  };
}
