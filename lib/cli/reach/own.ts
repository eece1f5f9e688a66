/** This server, through its control interface. */
import { type ClientView, type Identity, type State, TICKET_HEADER } from "../../control/api.ts";
import { Api, socketTransport, type Transport } from "../../control/client.ts";
import { answerTo, isNotFound, notFound, type Properties, type Server } from "./server.ts";
import type { Trace } from "./server.ts";

/** For more names than this, one listing costs less than a call for each. */
const FEW = 50;

const stockTime = (time: string | null): string => time?.slice(0, -1) ?? "";

function propertiesOf(client: ClientView): Properties {
  return {
    Name: client.name,
    Enabled: client.enabled,
    Timeout: client.timeout,
    LastCheckedOK: stockTime(client.last_checked_ok),
    Created: stockTime(client.created),
    Interval: client.interval,
    Host: client.host,
    KeyID: client.key_id,
    Fingerprint: client.fingerprint,
    CheckerRunning: client.checker_running,
    LastEnabled: stockTime(client.last_enabled),
    ApprovalPending: client.asking > 0,
    ApprovedByDefault: client.approved_by_default,
    LastApprovalRequest: stockTime(client.last_approval_request),
    ApprovalDelay: client.approval_delay,
    ApprovalDuration: client.approval_duration,
    Checker: client.checker,
    ExtendedTimeout: client.extended_timeout,
    Expires: stockTime(client.expires),
    LastCheckerStatus: client.last_checker_status,
  };
}

async function listing(api: Api, only?: State): Promise<Properties[]> {
  const clients: Properties[] = [];
  for await (const slice of api.clients(only)) {
    for (const client of slice) clients.push(propertiesOf(client));
  }
  return clients;
}

async function named(api: Api, names: readonly string[]): Promise<Properties[]> {
  const all = names.length > FEW || names.includes("")
    ? new Map((await listing(api)).map((client) => [client.Name, client]))
    : undefined;
  const clients: Properties[] = [];
  for (const name of new Set(names)) {
    const client = all ? all.get(name) : await api.client(name).then(propertiesOf, (error) => {
      if (!isNotFound(error)) throw error;
    });
    if (client === undefined) throw notFound(name);
    clients.push(client);
  }
  return clients;
}

export function ownServer(transport: Transport, identity: Identity): Server {
  const api = new Api(transport);
  return {
    control: { api, identity },
    async clients(names, only): Promise<Properties[]> {
      if (names.length === 0) return await listing(api, only);
      const clients = await named(api, names);
      if (only === undefined) return clients;
      const inState = new Set((await listing(api, only)).map(({ Name }) => Name));
      return clients.filter(({ Name }) => inState.has(Name));
    },
    act: (batch) => api.act(batch),
    why: async (name) => (await api.why(name)).lines,
  };
}

/** A socket does not tell who is calling, so a change takes along a `ticket` from the bus. */
export function socketDoor(
  path: string,
  trace?: Trace,
  ticket?: () => Promise<string | undefined>,
): Transport {
  const transport = socketTransport(path);
  return async (call) => {
    const pass = call.method === "GET" ? undefined : await ticket?.();
    trace?.(`Socket: ${path}: ${call.method} ${call.path}`);
    const headers = { ...call.headers, ...pass && { [TICKET_HEADER]: pass } };
    return await answerTo(transport({ ...call, headers }));
  };
}

export function identityAt(path: string, trace?: Trace): Promise<Identity> {
  return new Api(socketDoor(path, trace)).server();
}
