/** The pages for signed-in users. They only read. */
import type { Hono } from "hono";
import { parseIsoTime, SECOND } from "../../base/time.ts";
import {
  type FoldedTrail,
  type RequestView,
  type RouteName,
  ROUTES,
  type Why,
} from "../../control/api.ts";
import { Api, ApiError, Unreachable } from "../../control/client.ts";
import { may } from "../access/access-control.ts";
import { CallLimiter } from "../call-limiter.ts";
import { type Env, type RouteContext, type Services, subjectOf } from "../context.ts";
import { bodyOf, refreshEvents, Streams } from "../streams.ts";
import { absentClientPage, clientPage, missingClientPage } from "./client.ts";
import { endedRequestPage, unknownRequestPage } from "./ended-request.ts";
import { fleetPage } from "./fleet.ts";
import { document, type Page } from "./layout.ts";
import { downPage } from "./notices.ts";
import { requestPage } from "./request.ts";
import type { Asker } from "./waiting.ts";

export const MAX_LIVE_PAGES = 16;
const TIMELINE = 50;
/** How many events, and how many other requests, the page of an ended request shows. */
const A_FEW = 4;

type Rendered = readonly [Page, 200 | 404 | 503];

export function servePages(app: Hono<Env>, { fleet, transport }: Services): void {
  const api = new Api(transport);
  const calls = new CallLimiter(6, 10 * SECOND);
  const streams = new Streams(MAX_LIVE_PAGES, 64);

  /** Undefined if the server has no such thing. The call ends if the server falls silent. */
  const ask = async <T>(
    route: RouteName,
    subject: string,
    query?: string,
  ): Promise<T | undefined> => {
    const call = await calls.start();
    const giveUp = (): unknown => fleet.fault && call.abort();
    fleet.listeners.add(giveUp);
    giveUp();
    try {
      return await api.call<T>(route, { subject, query, signal: call.signal });
    } catch (error) {
      if (error instanceof ApiError && error.status === 404) return undefined;
      throw error;
    } finally {
      fleet.listeners.delete(giveUp);
      call.abort();
    }
  };
  /** A trail that cannot be read must not keep anyone from a page's buttons. */
  const trailOf = (
    name: string,
    limit: number,
    before?: string,
  ): Promise<FoldedTrail | undefined> =>
    ask<FoldedTrail>("history", name, `limit=${limit}${before ? `&before=${before}` : ""}`)
      .catch(() => undefined);
  const waitingFor = (request: RequestView): Asker => (
    { request, client: fleet.get(request.client) }
  );
  /** Without a name, the requests of every client. */
  const waitingOf = (name?: string): Asker[] =>
    fleet.requests.filter(({ client }) => client === (name ?? client)).map(waitingFor);

  const page = (
    path: string,
    render: (c: RouteContext, subject: string) => Promise<Rendered>,
  ): void => {
    app.get(path, async (c) => {
      const rendered = fleet.fault ?? await render(c, subjectOf(c, path)).catch((error) => {
        if (error instanceof Unreachable) return error.message;
        throw error;
      });
      // The server may have fallen silent while the page was being made.
      const result = fleet.fault ?? rendered;
      const [page, status]: Rendered = typeof result === "string"
        ? [downPage(result), 503]
        : result;
      return await c.html(document({ live: "/live", ...page }, c.var.caller.user), status);
    });
  };
  const about = (client: string, page: Page): Page => (
    { ...page, live: `/live?${new URLSearchParams({ client })}` }
  );

  page("/", (c) => {
    const mayEnable = may(c.var.caller.user, ROUTES.enable);
    return Promise.resolve([
      fleetPage(fleet.clients(), waitingOf(), c.req.query(), mayEnable),
      200,
    ]);
  });

  page("/clients/:name", async (c, name) => {
    const given = c.req.query("before") ?? "";
    const before = Number.isNaN(parseIsoTime(given)) ? undefined : given;
    const [why, trail] = await Promise.all([
      ask<Why>("why", name),
      trailOf(name, TIMELINE, before),
    ]);
    if (!why) return [about(name, missingClientPage(name)), 404];
    const facts = { name, why, trail, before };
    const client = fleet.get(name);
    const page = client
      ? clientPage(client, waitingOf(name), facts, c.var.caller.user)
      : absentClientPage(facts);
    return [about(name, page), 200];
  });

  page("/requests/:id", async (c, id) => {
    const { user } = c.var.caller;
    // A notification's link may be opened before the cache has heard of the request.
    const request = fleet.requests.find((request) => request.id === id) ??
      await ask<RequestView>("request", id);
    if (request) return [about(request.client, requestPage(waitingFor(request), user)), 200];
    const record = fleet.history.get(id);
    if (record === undefined) return [unknownRequestPage(waitingOf().slice(0, A_FEW)), 404];
    const name = record.request.client;
    const latest = (await trailOf(name, A_FEW))?.entries ?? [];
    const since = { client: fleet.get(name), waiting: waitingOf(name), latest };
    return [about(name, endedRequestPage(record, since, user)), 200];
  });

  app.get("/live", (c) => {
    const { caller, stillAllowed } = c.var;
    const stream = streams.start(caller.user.name, stillAllowed);
    c.env.ended.addEventListener("abort", () => stream.abort());
    const events = refreshEvents(fleet, c.req.query("client"), stream.signal);
    const fields = { "content-type": "text/event-stream", "x-accel-buffering": "no" };
    return c.body(bodyOf(events, stream, stillAllowed), 200, fields);
  });
}
