/** Chooses the server that a tool works with. From then on, it talks to no other. */
import { UserError } from "../../base/errors.ts";
import { SECOND } from "../../base/time.ts";
import { DEFAULT_SOCKET } from "../../control/api.ts";
import { apiServer, toolSocketTransport } from "./api-server.ts";
import { NoServer, type ServerHandle, type Trace } from "./server.ts";
import { probe, runsWith, serverOfSite, siteOf, socketIn, type SocketServer } from "./sockets.ts";

type Search = {
  /** The server that runs with this directory is preferred. */
  readonly configdir?: string;
  readonly trace?: Trace;
};

/** How long a change waits for a ticket. The server on the bus may be another one, and stuck. */
const TICKET_TIMEOUT: number = 5 * SECOND;

const bus = (): Promise<typeof import("./bus.ts")> => import("./bus.ts");

function atSocket({ path, identity }: SocketServer, trace?: Trace): ServerHandle {
  const ticket = async (): Promise<string | undefined> =>
    await (await bus()).ticketFrom(identity.instance, TICKET_TIMEOUT, trace);
  return apiServer(toolSocketTransport(path, trace, ticket), identity);
}

export async function findServer({ configdir, trace }: Search = {}): Promise<ServerHandle> {
  const named = Deno.env.get("MANDOS_SOCKET");
  if (named) return atSocket(await probe(named, trace), trace);

  if (configdir !== undefined) {
    const found = await serverOfSite(siteOf(configdir), trace).catch(() => {});
    if (found && runsWith(found.identity, { configdir })) return atSocket(found, trace);
  }
  try {
    return await (await bus()).serverOnBus(trace);
  } catch (absence) {
    if (!(absence instanceof NoServer)) throw absence;
    const found = await serverOfSite(siteOf(configdir), trace).catch((error) => {
      if (error instanceof UserError) error.message = `${absence.message}. ${error.message}`;
      throw error;
    });
    return atSocket(found, trace);
  }
}

/** Finds `former` again after a restart. A server is recognised by its state directory. */
export async function findAgain(former: ServerHandle): Promise<ServerHandle | undefined> {
  const named = Deno.env.get("MANDOS_SOCKET");
  const { socket, statedir } = former.control?.identity ?? {};
  const onBus = named ? undefined : await (await bus()).serverOnBus().catch(() => undefined);
  if (statedir === undefined || onBus?.control?.identity.statedir === statedir) return onBus;
  onBus?.bus?.close();
  for (const path of new Set(named ? [named] : [socket, DEFAULT_SOCKET, socketIn(statedir)])) {
    const found = path && await probe(path).catch(() => {});
    if (found && found.identity.statedir === statedir) return atSocket(found);
  }
}
