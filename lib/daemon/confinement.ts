/** The Deno permissions that the daemon keeps. */
import type { ServerSettings } from "../config/server-conf.ts";
import { systemBusPath } from "../dbus/names.ts";
import { follow } from "../system/paths.ts";
import { JOURNAL_SOCKET } from "../system/syslog.ts";
import { AVAHI_PATHS } from "../zeroconf/avahi-setup.ts";
import { notifySocket } from "./notify-socket.ts";
import { endpointPaths } from "./sockets.ts";

/**
 * Deno counts connecting to a Unix socket as reading and writing its path. For some calls it checks
 * a path as it is given, and for others with its links followed.
 */
export function workerPermissions(
  settings: ServerSettings,
  datagramPath: string,
): Deno.PermissionOptionsObject {
  const paths = [
    settings.statedir,
    datagramPath,
    JOURNAL_SOCKET,
    notifySocket(),
    ...endpointPaths(settings),
    // `use_dbus` is about the server's own interface. Avahi is reached over the bus either way.
    settings.zeroconf ? systemBusPath() : undefined,
  ].filter((path): path is string => typeof path === "string" && path.startsWith("/"));
  const bothWays = (path: string): string[] => [path, follow(path).real];
  return {
    read: [...paths, ...settings.zeroconf ? AVAHI_PATHS : []].flatMap(bothWays),
    write: paths.flatMap(bothWays),
    run: false,
    net: true,
    env: true,
    sys: ["networkInterfaces", "osUptime", "uid"],
    ffi: false,
    import: false,
  };
}

/** Leaves the calling thread with no permission but those that it `keeps`. */
export function dropPermissions(...keeps: Deno.PermissionName[]): void {
  for (const name of ["read", "write", "run", "net", "env", "sys"] as const) {
    if (!keeps.includes(name)) Deno.permissions.revokeSync({ name });
  }
}
