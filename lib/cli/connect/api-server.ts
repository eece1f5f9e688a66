/** Our server, through its control API. The transport is the socket, or `Fleet1.Request`. */
import {
  type ClientView,
  type ServerIdentity,
  type State,
  TICKET_HEADER,
} from "../../control/api.ts";
import { Api, type ApiTransport, socketTransport } from "../../control/client.ts";
import { isNotFound, notFound, type ServerHandle, timeLimited, type Trace } from "./server.ts";

/** For more names than this, one listing costs less than a call for each. */
const FEW = 50;

async function listing(api: Api, only?: State): Promise<ClientView[]> {
  return (await Array.fromAsync(api.clients(only))).flat();
}

async function named(api: Api, names: readonly string[]): Promise<ClientView[]> {
  const all = names.length > FEW || names.includes("")
    ? new Map((await listing(api)).map((client) => [client.name, client]))
    : undefined;
  const clients: ClientView[] = [];
  for (const name of new Set(names)) {
    const client = all ? all.get(name) : await api.client(name).catch((error) => {
      if (!isNotFound(error)) throw error;
    });
    if (!client) throw notFound(name);
    clients.push(client);
  }
  return clients;
}

export function apiServer(transport: ApiTransport, identity: ServerIdentity): ServerHandle {
  const api = new Api(transport);
  const control = { api, identity };
  return {
    control,
    requireControl: () => Promise.resolve(control),
    configDirectory: () => Promise.resolve(identity.configdir),
    async clients(names, only): Promise<ClientView[]> {
      if (names.length === 0) return await listing(api, only);
      const clients = await named(api, names);
      if (only === undefined) return clients;
      const inState = new Set((await listing(api, only)).map(({ name }) => name));
      return clients.filter(({ name }) => inState.has(name));
    },
    act: (batch) => api.act(batch),
    why: async (name) => (await api.why(name)).lines,
  };
}

/** A socket does not tell who is calling, so each change carries a ticket from the bus. */
export function toolSocketTransport(
  path: string,
  trace?: Trace,
  getTicket?: () => Promise<string | undefined>,
): ApiTransport {
  const transport = timeLimited(socketTransport(path));
  return async (call) => {
    const ticket = call.method === "GET" ? undefined : await getTicket?.();
    trace?.(`Socket: ${path}: ${call.method} ${call.path}`);
    const headers = { ...call.headers, ...ticket && { [TICKET_HEADER]: ticket } };
    return await transport({ ...call, headers });
  };
}

export function identityAt(path: string, trace?: Trace): Promise<ServerIdentity> {
  return new Api(toolSocketTransport(path, trace)).server();
}
