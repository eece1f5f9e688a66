/** Answers the routes of api.ts, for a call that came through a socket or over the bus. */
import { Buffer } from "node:buffer";
import { Hono } from "hono/tiny";
import { reasonOf, UserError } from "../base/errors.ts";
import { nameIn } from "../base/segment.ts";
import { numberIn, oneOf, optional, type Shape, ShapeError, time } from "../base/shape.ts";
import { SECOND } from "../base/time.ts";
import type { Actor } from "../clients/events.ts";
import { id as lockId } from "../clients/locks.ts";
import { MAX_SECRET } from "../clients/settings.ts";
import type { Fleet } from "../config/clients-conf.ts";
import { fleetDigest } from "../config/digest.ts";
import { decodeFleet } from "../config/reload-payload.ts";
import { HttpError, joined } from "../net/http.ts";
import { errorResponse, jsonResponse } from "../net/http-server.ts";
import { slicesOf } from "../net/pace.ts";
import type { FleetLoader } from "../state/fleet-loader.ts";
import type { Log } from "../system/log.ts";
import {
  allows,
  type Durability,
  EXTRAS,
  PING_INTERVAL,
  type PLAIN_ACTIONS,
  type Right,
  type RouteName,
  ROUTES,
  type ServerIdentity,
  STATES,
} from "./api.ts";
import { Refused } from "./backend.ts";
import type { Control } from "./control.ts";
import { type CheckedAction, checkedBatch, newSecret, setAction, unsetAction } from "./actions.ts";
import { EventStreams } from "./event-stream.ts";
import { statusOf } from "./status.ts";

/** One call to the API, from a socket or from the bus. */
type ApiRequest = {
  readonly method: string;
  /** The path, with its query. */
  readonly target: string;
  readonly right: Right;
  /** Who is calling. It throws if the caller's ticket or name is invalid. */
  actor(): Actor;
  /** Throws once the body is known to be longer than `limit` bytes. */
  body(limit: number): AsyncIterable<Uint8Array>;
  /** Aborted when the caller has gone. The bus cannot carry a stream, and gives none. */
  readonly ended?: AbortSignal;
};

export type Respond = (request: ApiRequest) => Promise<Response>;

type RouteInput = Omit<ApiRequest, "actor"> & {
  /** Call it last before a change. It gives who acts, or throws if the deadline has passed. */
  begin(): Actor;
  /** The name or the id in the path. */
  readonly subject: string;
  query(name: string): string | undefined;
};
type Handler = (input: RouteInput) => Response | Promise<Response>;

const MAX_JSON: number = 2 ** 20;
/** Room for the names of a whole fleet, or for the largest secret in base64. */
const MAX_BATCH: number = 16 * 2 ** 20;
const MAX_TIMELINE = 10_000;

function limitIn({ query }: RouteInput): number {
  return numberIn(1, MAX_TIMELINE)(Number(query("limit") ?? 100), "limit");
}

/** A parameter that lists its values with commas. */
function listIn<T>({ query }: RouteInput, name: string, shape: Shape<T>): T[] | undefined {
  return query(name)?.split(",").filter(Boolean).map((value) => shape(value, name));
}

function changed(outcome: Durability): Response {
  return jsonResponse(outcome, outcome.warnings.length > 0 ? 202 : 200);
}

function streamed(type: string, pieces: AsyncIterable<string>): Response {
  const bytes = async function* (): AsyncGenerator<Uint8Array> {
    for await (const piece of pieces) if (piece !== "") yield Buffer.from(piece);
  };
  return new Response(ReadableStream.from(bytes()), { headers: { "content-type": type } });
}

/** Streams a JSON list, one item to a line. Items for which `view` gives nothing are left out. */
function listed<T>(items: readonly T[], view: (item: T) => unknown): Response {
  const pieces = async function* (): AsyncGenerator<string> {
    let before = "[\n";
    for await (const slice of slicesOf(items, 100)) {
      const lines = slice.map(view).filter(Boolean).map((item) => JSON.stringify(item));
      if (lines.length === 0) continue;
      yield before + lines.join(",\n");
      before = ",\n";
    }
    yield before === "[\n" ? "[]\n" : "\n]\n";
  };
  return streamed("application/json", pieces());
}

async function jsonIn(input: RouteInput, limit: number = MAX_JSON): Promise<unknown> {
  const bytes = await joined(input.body(limit));
  try {
    return JSON.parse(bytes.toString());
  } catch {
    // The runtime's message would quote the body, which may hold a secret.
    throw new UserError("The body is not JSON");
  }
}

/** The fleet in the body, or the running one if the caller sends a digest that matches it. */
async function fleetIn({ body, query }: RouteInput, loader: FleetLoader): Promise<Fleet> {
  const digest = query("digest");
  // The decoder has limits of its own.
  if (digest === undefined) return await decodeFleet(body(Infinity), (it) => loader.reused(it));
  if (digest !== fleetDigest(loader.fleet)) throw new Refused(412, "The clients differ. Send them");
  return { clients: loader.fleet.clients, hasMainFile: query("main") === "true", skipped: [] };
}

/** Hides from the console whatever is derived from the secrets or the environment. */
function shownTo<T extends ServerIdentity>({ right }: RouteInput, facts: T): T {
  return right === "configure" ? facts : { ...facts, conf_digest: undefined, origin: undefined };
}

function handlersFor(control: Control): Record<RouteName, Handler> {
  const { backend: { registry, loader }, views } = control;
  const streams = new EventStreams(control);
  const acting =
    (read: (input: RouteInput) => CheckedAction | Promise<CheckedAction>): Handler =>
    async (input) => changed(await control.actOn(input.subject, await read(input), input.begin()));
  const plain = (action: typeof PLAIN_ACTIONS[number]): Handler => acting(() => ({ action }));
  const answering = (approved: boolean): Handler => async ({ subject, begin }) =>
    changed(await control.answer(subject, approved, begin()));

  return {
    server: (input) => jsonResponse(shownTo(input, control.identity)),
    async status(input): Promise<Response> {
      const fleet_digest = input.right === "configure" ? fleetDigest(loader.fleet) : undefined;
      return jsonResponse(shownTo(input, { ...await statusOf(control), fleet_digest }));
    },
    clients({ query }): Response {
      const only = optional(oneOf(STATES))(query("only"), "only");
      return listed(
        registry.all(),
        (client) =>
          control.has(client) && (!only || views.is(client, only)) && views.client(client),
      );
    },
    client: ({ subject }) => jsonResponse(views.client(control.client(subject))),
    why({ subject }): Response {
      const { wouldUnlock, lines } = control.why(subject);
      return jsonResponse({ would_unlock: wouldUnlock, lines });
    },
    timeline: async (input) =>
      listed(await control.timeline(input.subject, limitIn(input)), (entry) => entry),
    async history(input): Promise<Response> {
      const before = optional(time)(input.query("before"), "before");
      return jsonResponse(await control.history(input.subject, limitIn(input), before));
    },
    requests: () => listed(views.waiting(), (asking) => views.request(asking)),
    request: ({ subject }) => jsonResponse(control.request(subject)),
    remembered: () => listed(control.remembered(), (lock) => lock),
    events(input): Response {
      const { query, ended } = input;
      if (ended === undefined) throw new UserError("A stream needs the control socket");
      const extras = listIn(input, "with", oneOf(EXTRAS)) ?? [];
      const ping = numberIn(SECOND, PING_INTERVAL)(Number(query("ping") ?? PING_INTERVAL), "ping");
      return streamed("application/x-ndjson", streams.open(extras, ping, ended));
    },

    approveRequest: answering(true),
    denyRequest: answering(false),
    enable: async (input) =>
      changed(await control.enable(input.subject, input.begin(), listIn(input, "locks", lockId))),
    disable: plain("disable"),
    check: plain("check"),
    stopCheck: plain("stop-check"),
    bump: plain("bump"),
    approve: plain("approve"),
    deny: plain("deny"),
    remove: plain("remove"),
    set: acting(async (input) => setAction(await jsonIn(input), "the body")),
    unset: acting(async (input) => unsetAction(await jsonIn(input), "body")),
    secret: acting(async (input) => newSecret(await joined(input.body(MAX_SECRET)))),
    act: async (input) =>
      changed(
        await control.act(checkedBatch(await jsonIn(input, MAX_BATCH), "body"), input.begin()),
      ),
    forget: async ({ subject, begin }) => changed(await control.forget(subject, begin())),
    reload: async (input) =>
      changed(await control.reload(await fleetIn(input, loader), input.begin())),
    ticket: ({ begin }) => jsonResponse({ ticket: control.issueTicket(begin()) }),
  };
}

function appFor(control: Control, log: Log): Hono<{ Bindings: ApiRequest }> {
  const app = new Hono<{ Bindings: ApiRequest }>();
  const handlers = handlersFor(control);
  const routes = Object.entries(ROUTES);
  for (const [name, route] of routes) {
    app.on(route.method, route.path, ({ env: request, req }) => {
      if (!allows(request.right, route)) throw new Refused(403, "This socket does not offer that");
      const subject = nameIn(new URL(req.url).pathname.split("/")[3] ?? "");
      if (subject === undefined) throw new UserError("The path is not percent-encoded UTF-8");
      const query = (name: string): string | undefined => req.query(name);
      const actor = request.actor();
      const deadline = optional(time)(query("deadline"), "deadline") ?? Infinity;
      const begin = (): Actor => {
        if (control.now < deadline) return actor;
        throw new Refused(
          412,
          "The server refused the call, which came after its deadline. Try again",
        );
      };
      return handlers[name as RouteName]({ ...request, begin, subject, query });
    });
  }
  for (const [path, sharing] of Map.groupBy(routes, ([, { path }]) => path)) {
    const allow = sharing.map(([, { method }]) => method).join(", ");
    app.all(path, () => {
      const response = errorResponse(405, `That path takes ${allow}`);
      response.headers.set("allow", allow);
      return response;
    });
  }
  app.notFound(() => errorResponse(404, "There is no such route"));
  app.onError((error) => {
    if (error instanceof Refused || error instanceof HttpError) {
      return errorResponse(error.status, error.message);
    }
    const isCallersFault = error instanceof UserError || error instanceof ShapeError;
    if (!isCallersFault) log.error(`Internal error in the control interface: ${error.stack}`);
    return errorResponse(isCallersFault ? 400 : 500, reasonOf(error));
  });
  return app;
}

/** The router is built at the first call, so a server that gets none does not pay for it. */
export function responder(control: Control, log: Log): Respond {
  let app: Hono<{ Bindings: ApiRequest }> | undefined;
  return async (request) => {
    const { method, target } = request;
    if (!/^(GET|HEAD|POST|PUT|PATCH|DELETE)$/.test(method) || !target.startsWith("/")) {
      return errorResponse(400, "That is not a method and a path that the server knows");
    }
    // A URL would drop a client called "." or "..", and so lead to another route.
    const path = target.replace(
      /(?<=\/)(\.|%2e){1,2}(?=[/?]|$)/gi,
      (dots) => `@${decodeURIComponent(dots)}`,
    ).replace(/[\\#]/g, encodeURIComponent);
    app ??= appFor(control, log);
    return await app.fetch(new Request(`http://mandos${path}`, { method }), request);
  };
}
