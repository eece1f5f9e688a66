/** Where the doors' Unix sockets are. The main thread needs this too, to grant the worker them. */
import type { ServerSettings } from "../config/server-conf.ts";
import { systemBusPath } from "../dbus/names.ts";

export function doorPaths({ useDbus }: ServerSettings): (string | undefined)[] {
  return useDbus ? [systemBusPath()] : [];
}
