/** Connects to a server over the system bus. */
import { reasonOf } from "../../base/errors.ts";
import { Api, type ApiTransport } from "../../control/client.ts";
import { Bus } from "../../dbus/bus.ts";
import { BUS } from "../../dbus/names.ts";
import { busTransport } from "../../dbus/transport.ts";
import { atMost } from "../../system/clock.ts";
import { apiServer, identityAt, toolSocketTransport } from "./api-server.ts";
import { CALL_TIMEOUT, NoServer, type ServerHandle, timeLimited, type Trace } from "./server.ts";
import { asUserError, busErrorOf, DbusAdapter } from "./dbus-adapter.ts";

function toolBusTransport(bus: Bus, trace?: Trace): ApiTransport {
  const transport = timeLimited(busTransport(bus));
  return (call) => {
    trace?.(`D-Bus: ${call.method} ${call.path}`);
    return transport(call).catch((error) => Promise.reject(asUserError(error)));
  };
}

/** A ticket, if the server on the bus is `instance`. A change without one is logged with no uid. */
export async function ticketFrom(
  instance: string,
  timeout: number,
  trace?: Trace,
): Promise<string | undefined> {
  const connecting = Bus.connect();
  const ask = async (): Promise<string | undefined> => {
    const api = new Api(toolBusTransport(await connecting, trace));
    return (await api.server()).instance === instance ? await api.ticket() : undefined;
  };
  const ticket = await atMost(timeout, ask().catch(() => undefined));
  connecting.then((bus) => bus.close(), () => {});
  return ticket;
}

/** The server on the bus. If its socket can be reached, that is used, since it is faster. */
export async function serverOnBus(trace?: Trace): Promise<ServerHandle> {
  const bus = await Bus.connect().catch((error) => {
    throw new NoServer(`Could not connect to the system bus: ${reasonOf(error)}`);
  });
  const transport = toolBusTransport(bus, trace);
  const identity = await new Api(transport).server().catch((error) => {
    if (busErrorOf(error) === `${BUS}.Error.UnknownMethod`) return;
    bus.close();
    throw error;
  });
  if (!identity) return new DbusAdapter(bus, trace);

  // The same path may be another server's socket here, if this server is in a container.
  const { socket, instance } = identity;
  const there = socket === null ? undefined : await identityAt(socket, trace).catch(() => {});
  if (there?.instance !== instance) return { ...apiServer(transport, identity), bus };
  bus.close();
  const ticket = (): Promise<string | undefined> => ticketFrom(instance, CALL_TIMEOUT, trace);
  return apiServer(toolSocketTransport(socket!, trace, ticket), identity);
}
