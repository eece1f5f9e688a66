/** Serves the control API on a Unix socket, and works out who is calling. */
import type { Clock } from "../base/clock.ts";
import { nameIn } from "../base/segment.ts";
import { SECOND } from "../base/time.ts";
import type { Actor } from "../clients/events.ts";
import { type HttpRequest, serveHttp } from "../net/http-server.ts";
import { type Right, TICKET_HEADER, USER_HEADER } from "./api.ts";
import { Refused } from "./backend.ts";
import type { Respond } from "./routes.ts";

type SocketEndpoint = {
  readonly right: Right;
  readonly respond: Respond;
  /** Who a ticket was given to. */
  redeem(ticket: string): Actor;
};

export const MAX_CONNECTIONS = 32;
export const TIMEOUT: number = 30 * SECOND;
const MAX_USER = 200;

/** The control socket takes a ticket from the bus. The console's takes the name of its user. */
function actorOf({ headers }: HttpRequest, { right, redeem }: SocketEndpoint): Actor {
  if (right === "configure") {
    const ticket = headers.get(TICKET_HEADER);
    return ticket === undefined ? { kind: "operator" } : redeem(ticket);
  }
  const user = nameIn(headers.get(USER_HEADER) ?? "");
  if (user === undefined || user.length > MAX_USER || /\p{Cc}/u.test(user)) {
    throw new Refused(400, `A user's name is at most ${MAX_USER} characters, percent-encoded`);
  }
  return { kind: "operator", user: user || undefined };
}

/** Serves until the function that it returns is called. */
export function serveSocket(
  listener: Deno.Listener,
  endpoint: SocketEndpoint,
  clock: Clock,
): () => Promise<void> {
  const { right, respond } = endpoint;
  return serveHttp(listener, clock, {
    maxConnections: MAX_CONNECTIONS,
    timeout: TIMEOUT,
    handle: (request) => respond({ ...request, right, actor: () => actorOf(request, endpoint) }),
  });
}
