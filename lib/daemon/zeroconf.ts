/** What Zeroconf needs from the other modules, for the server and for `--check` alike. */
import { join } from "node:path";
import { PICKLE_FILE } from "../state/directory.ts";
import { entryAt } from "../system/paths.ts";
import type { AvahiDaemon } from "../zeroconf/avahi-channel.ts";
import { readAvahiSetup } from "../zeroconf/avahi-setup.ts";
import type { HostOptions } from "../zeroconf/host-network.ts";
import type { Scope } from "../zeroconf/links.ts";

/** It connects to nothing until it is used. */
export async function loadAvahi(): Promise<AvahiDaemon> {
  return new (await import("../dbus/avahi.ts")).AvahiClient();
}

export function zeroconfOptions(scope: Scope, statedir: string): HostOptions {
  const takenOver = entryAt(join(statedir, PICKLE_FILE)) !== undefined;
  return { scope, takenOver, avahiSetup: readAvahiSetup(), loadAvahi };
}
