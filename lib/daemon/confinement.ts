/** The Deno permissions that the daemon keeps. */
import type { ServerSettings } from "../config/server-conf.ts";
import { SYSLOG_SOCKETS } from "../system/sinks.ts";
import { doorPaths } from "./sockets.ts";

export function notifySocket(): string | undefined {
  return Deno.env.get("NOTIFY_SOCKET") || undefined;
}

/** Deno counts connecting to a Unix socket as reading and writing its path. */
export function workerPermissions(
  settings: ServerSettings,
  datagramPath: string,
): Deno.PermissionOptionsObject {
  const paths = [
    settings.statedir,
    datagramPath,
    ...SYSLOG_SOCKETS,
    notifySocket(),
    ...doorPaths(settings),
  ]
    .filter((path): path is string => typeof path === "string" && path.startsWith("/"));
  return {
    read: paths,
    write: paths,
    run: ["/bin/sh"],
    net: true,
    env: true,
    sys: ["networkInterfaces", "uid"],
    ffi: false,
    import: false,
  };
}

/** Leaves the calling thread with no permission but those that it `keeps`. */
export function renounce(...keeps: Deno.PermissionName[]): void {
  for (const name of ["read", "write", "run", "net", "env", "sys"] as const) {
    if (!keeps.includes(name)) Deno.permissions.revokeSync({ name });
  }
}
