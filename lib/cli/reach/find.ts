/** Chooses the server that a tool works with. From then on, it talks to no other. */
import { UserError } from "../../base/errors.ts";
import { SECOND } from "../../base/time.ts";
import { DEFAULT_SOCKET } from "../../control/api.ts";
import { ownServer, socketDoor } from "./own.ts";
import { NoServer, type Server, type Trace } from "./server.ts";
import { type Found, knock, runsWith, serverOfSite, siteOf, socketIn } from "./sockets.ts";

export type Search = {
  /** The server that runs with this directory is preferred. */
  readonly configdir?: string;
  readonly trace?: Trace;
};

/** The server on the bus may be another one, and stuck. A change does not wait longer for it. */
const TICKET_PATIENCE: number = 5 * SECOND;

const bus = (): Promise<typeof import("./bus.ts")> => import("./bus.ts");

function atSocket({ path, identity }: Found, trace?: Trace): Server {
  const ticket = async (): Promise<string | undefined> =>
    await (await bus()).ticketFrom(identity.instance, TICKET_PATIENCE, trace);
  return ownServer(socketDoor(path, trace, ticket), identity);
}

export async function findServer({ configdir, trace }: Search = {}): Promise<Server> {
  const named = Deno.env.get("MANDOS_SOCKET");
  if (named) return atSocket(await knock(named, trace), trace);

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

/** The server that `former` was, once it runs again. A server is known by its state directory. */
export async function findAgain(former: Server): Promise<Server | undefined> {
  const named = Deno.env.get("MANDOS_SOCKET");
  const { socket, statedir } = former.control?.identity ?? {};
  const onBus = named ? undefined : await (await bus()).serverOnBus().catch(() => undefined);
  if (statedir === undefined || onBus?.control?.identity.statedir === statedir) return onBus;
  onBus?.stock?.bus.close();
  for (const path of new Set(named ? [named] : [socket, DEFAULT_SOCKET, socketIn(statedir)])) {
    const found = path && await knock(path).catch(() => {});
    if (found && found.identity.statedir === statedir) return atSocket(found);
  }
}
