export const SERVER = "se.recompile.Mandos";
export const CLIENT = "se.recompile.Mandos.Client";
export const OLD_SERVER = "se.bsnet.fukt.Mandos";
export const OLD_CLIENT = "se.bsnet.fukt.Mandos.Client";
/** What this server has beyond the Python one. */
export const FLEET = "mandos.server.Fleet1";

export const BUS = "org.freedesktop.DBus";
export const INTROSPECTABLE = "org.freedesktop.DBus.Introspectable";
export const OBJECT_MANAGER = "org.freedesktop.DBus.ObjectManager";
export const PEER = "org.freedesktop.DBus.Peer";
export const PROPERTIES = "org.freedesktop.DBus.Properties";

export const NOT_SAVED = "mandos.server.Error.NotSaved";

/** A system bus takes messages of 32 MiB, and hangs up on whoever sends a larger one. */
export const MAX_BODY: number = 31 * 2 ** 20;

export class BusError extends Error {
  /** A name with no dot in it is one of the standard errors. */
  constructor(name: string, message: string) {
    super(message);
    this.name = name.includes(".") ? name : `${BUS}.Error.${name}`;
  }
}

/** The socket of the system bus, or undefined if its address is not a path. */
export function systemBusPath(): string | undefined {
  const address = Deno.env.get("DBUS_SYSTEM_BUS_ADDRESS");
  if (!address) return "/run/dbus/system_bus_socket";
  const path = address.match(/(?:^|;)unix:(?:[^;]*,)?path=([^,;]+)/)?.[1];
  return path?.replace(/%([0-7][0-9a-f])/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
}
