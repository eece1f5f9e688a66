/** The pages for signed-in users. They only read. */
import type { Hono } from "hono";
import { SECOND } from "../../base/time.ts";
import type { RequestView, RouteName, TrailEntry, Why } from "../../control/api.ts";
import { Api, ApiError, Unreachable } from "../../control/client.ts";
import { CallLimiter } from "../call-limiter.ts";
import { type Env, type RouteContext, type Services, subjectOf } from "../context.ts";
import { bodyOf, refreshEvents, Streams } from "../streams.ts";
import { clientPage, missingClientPage } from "./client.ts";
import { fleetPage } from "./fleet.ts";
import { document, type Page } from "./layout.ts";
import { downPage } from "./notices.ts";
import { endedRequestPage, requestPage } from "./request.ts";

export const MAX_LIVE_PAGES = 16;
const TIMELINE = 50;
/** How many events, and how many other requests, the page of an ended request shows. */
const A_FEW = 4;

type Rendered = readonly [Page, 200 | 404 | 503];

export function servePages(app: Hono<Env>, { fleet, transport }: Services): void {
  const api = new Api(transport);
  const calls = new CallLimiter(6, 10 * SECOND);
  const streams = new Streams(MAX_LIVE_PAGES, 64);

  /** Undefined if the server has no such thing. */
  const ask = <T>(route: RouteName, subject: string, query?: string): Promise<T | undefined> =>
    calls.run((signal) => api.call<T>(route, { subject, query, signal })).catch((error) => {
      if (error instanceof ApiError && error.status === 404) return undefined;
      throw error;
    });
  /** A trail that cannot be read must not keep anyone from a page's buttons. */
  const timelineOf = (name: string, limit: number): Promise<TrailEntry[] | undefined> =>
    ask<TrailEntry[]>("timeline", name, `limit=${limit}`).catch(() => undefined);

  const page = (
    path: string,
    render: (c: RouteContext, subject: string) => Promise<Rendered>,
  ): void => {
    app.get(path, async (c) => {
      const [page, status]: Rendered = fleet.fault !== undefined
        ? [downPage(fleet.fault), 503]
        : await render(c, subjectOf(c, path)).catch((error) => {
          if (error instanceof Unreachable) return [downPage(error.message), 503];
          throw error;
        });
      return await c.html(document({ live: "/live", ...page }, c.var.caller.user), status);
    });
  };
  const about = (client: string, page: Page): Page => (
    { ...page, live: `/live?${new URLSearchParams({ client })}` }
  );

  page(
    "/",
    (c) => Promise.resolve([fleetPage(fleet.clients(), fleet.requests, c.req.query()), 200]),
  );

  page("/clients/:name", async (c, name) => {
    const [why, entries] = await Promise.all([ask<Why>("why", name), timelineOf(name, TIMELINE)]);
    const client = fleet.get(name);
    if (!client || !why) return [about(name, missingClientPage(name)), 404];
    const requests = fleet.requests.filter((request) => request.client === name);
    return [about(name, clientPage({ client, why, requests, entries }, c.var.caller.user)), 200];
  });

  page("/requests/:id", async (c, id) => {
    // A notification's link may be opened before the cache has heard of the request.
    const request = fleet.requests.find((request) => request.id === id) ??
      await ask<RequestView>("request", id);
    if (request) {
      const { client } = request;
      return [about(client, requestPage(request, fleet.get(client), c.var.caller.user)), 200];
    }
    const record = fleet.history.get(id);
    const others = fleet.requests.filter(({ client }) => client === (record?.client ?? client));
    const waiting = others.slice(0, A_FEW);
    if (record === undefined) return [endedRequestPage(record, waiting, []), 404];
    const latest = await timelineOf(record.client, A_FEW) ?? [];
    return [about(record.client, endedRequestPage(record, waiting, latest)), 200];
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
