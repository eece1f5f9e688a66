/** The way to a server over the system bus. */
import { reasonOf } from "../../base/errors.ts";
import { Api, type Transport } from "../../control/client.ts";
import { Bus } from "../../dbus/bus.ts";
import { BUS } from "../../dbus/names.ts";
import { busTransport } from "../../dbus/transport.ts";
import { atMost } from "../../system/clock.ts";
import { identityAt, ownServer, socketDoor } from "./own.ts";
import { answerTo, NoServer, PATIENCE, type Server, type Trace } from "./server.ts";
import { busErrorOf, inWords, StockServer } from "./stock.ts";

function busDoor(bus: Bus, trace?: Trace): Transport {
  const transport = busTransport(bus);
  return (call) => {
    trace?.(`D-Bus: ${call.method} ${call.path}`);
    return answerTo(transport(call)).catch((error) => Promise.reject(inWords(error)));
  };
}

/** A ticket, if the server on the bus is that `instance`. Without one, a change has no uid. */
export async function ticketFrom(
  instance: string,
  patience: number,
  trace?: Trace,
): Promise<string | undefined> {
  const connecting = Bus.connect();
  const ask = async (): Promise<string | undefined> => {
    const api = new Api(busDoor(await connecting, trace));
    return (await api.server()).instance === instance ? await api.ticket() : undefined;
  };
  const ticket = await atMost(patience, ask().catch(() => undefined));
  connecting.then((bus) => bus.close(), () => {});
  return ticket;
}

/** The server on the bus. Its socket is used where that can be reached, since it is the faster. */
export async function serverOnBus(trace?: Trace): Promise<Server> {
  const bus = await Bus.connect().catch((error) => {
    throw new NoServer(`Could not connect to the system bus: ${reasonOf(error)}`);
  });
  const door = busDoor(bus, trace);
  const stock = new StockServer(bus, trace);
  const identity = await new Api(door).server().catch((error) => {
    if (busErrorOf(error) === `${BUS}.Error.UnknownMethod`) return;
    bus.close();
    throw error;
  });
  if (!identity) return stock;

  // The path may lead elsewhere here, as it does when the server is in a container.
  const { socket, instance } = identity;
  const there = socket === null ? undefined : await identityAt(socket, trace).catch(() => {});
  if (there?.instance !== instance) return { ...ownServer(door, identity), stock };
  bus.close();
  const ticket = (): Promise<string | undefined> => ticketFrom(instance, PATIENCE, trace);
  return ownServer(socketDoor(socket!, trace, ticket), identity);
}
