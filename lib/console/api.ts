/** The /v1 routes, forwarded to the server, and approving with a passkey. */
import type { Hono } from "hono";
import { HTTPException } from "hono/http-exception";
import { MINUTE, parseIsoTime, SECOND } from "../base/time.ts";
import { pathOf, type Route, ROUTES, USER_HEADER } from "../control/api.ts";
import { type Call, ConnectionLost, Unreachable, withDeadline } from "../control/client.ts";
import { joined } from "../net/http.ts";
import { requireRight } from "./access/access-control.ts";
import { CallLimiter } from "./call-limiter.ts";
import { type Env, jsonOf, type RouteContext, type Services, subjectOf } from "./context.ts";
import { bodyOf, Streams } from "./streams.ts";

const APPROVAL = "/requests/:id/approve";
const ACTION_TIME: number = 30 * SECOND;

/** The caller's own deadline, if that comes before the console would give up. */
function deadlineOf(c: RouteContext): number {
  const given = c.req.query("deadline");
  const own = given === undefined ? Infinity : parseIsoTime(given);
  if (Number.isNaN(own)) throw new HTTPException(400, { message: "The deadline is not a time." });
  return Math.min(own, Date.now() + ACTION_TIME - SECOND);
}

/** What a person is told when the subject of an action is gone. */
function goneMessage({ path }: Route): string {
  return path.startsWith("/v1/requests/")
    ? "The request had already ended. If the machine asks again, answer the new one."
    : "The server no longer has this client.";
}

export function serveApi(app: Hono<Env>, { access, transport }: Services): void {
  const actions = new CallLimiter(8, ACTION_TIME);
  const readings = new CallLimiter(6, MINUTE);
  const streams = new Streams(4, 8);

  /** The path is rebuilt from the route, and none of the caller's headers or body is passed on. */
  const callFor = (c: RouteContext, route: Route, subject: string, query: string): Call => {
    if (!c.var.stillAllowed()) throw new HTTPException(401, { message: "Your access has ended." });
    const headers = { [USER_HEADER]: encodeURIComponent(c.var.caller.user.name) };
    return { method: route.method, path: pathOf(route, subject) + query, headers };
  };

  const read = async (c: RouteContext, route: Route, subject: string): Promise<Response> => {
    const { caller: { user }, stillAllowed } = c.var;
    const endless = route === ROUTES.events && c.req.method !== "HEAD";
    const slot = endless ? streams.start(user.name, stillAllowed) : await readings.start();
    if (endless) c.env.ended.addEventListener("abort", () => slot.abort());
    try {
      const call = callFor(c, route, subject, new URL(c.req.url).search);
      const { status, body } = await transport({ ...call, signal: slot.signal });
      const type = endless && status === 200 ? "application/x-ndjson" : "application/json";
      const head = { status, headers: { "content-type": type, "x-accel-buffering": "no" } };
      if (c.req.method === "GET") return new Response(bodyOf(body, slot, stillAllowed), head);
      slot.abort();
      return new Response(null, head);
    } catch (error) {
      slot.abort();
      throw error;
    }
  };

  const act = (c: RouteContext, route: Route, subject: string): Promise<Response> => {
    const deadline = deadlineOf(c);
    const locks = c.req.query("locks");
    const query = locks === undefined ? "" : `?${new URLSearchParams({ locks })}`;
    return actions.run(async (signal) => {
      const call = withDeadline(callFor(c, route, subject, query), deadline);
      const { status, body } = await transport({ ...call, signal });
      const whole = new Uint8Array(await joined(body));
      if (status === 404 && c.var.caller.session !== undefined) {
        return c.json({ error: goneMessage(route) }, 404);
      }
      return new Response(whole, { status, headers: { "content-type": "application/json" } });
    }).catch((error) => {
      if (!(error instanceof Unreachable)) throw error;
      const sent = error instanceof ConnectionLost;
      const plain = sent ? "The Mandos server did not answer." : "The Mandos server was down.";
      return c.json({ error: c.var.caller.session ? plain : error.message, sent }, 503);
    });
  };

  for (const route of Object.values<Route>(ROUTES)) {
    app.on(route.method, route.path, (c) => {
      requireRight(c.var.caller, route);
      if (route === ROUTES.approveRequest && c.var.caller.session !== undefined) {
        throw new HTTPException(403, {
          message: "Approving needs your passkey. Open the request.",
        });
      }
      return (route.method === "GET" ? read : act)(c, route, subjectOf(c, route.path));
    });
  }

  app.post(`${APPROVAL}/options`, async (c) => {
    requireRight(c.var.caller, ROUTES.approveRequest);
    return c.json({ options: await access.approvalOptions(c.var.caller, subjectOf(c, APPROVAL)) });
  });
  app.post(APPROVAL, async (c) => {
    requireRight(c.var.caller, ROUTES.approveRequest);
    const id = subjectOf(c, APPROVAL);
    await access.confirm(c.var.address, c.var.caller, id, jsonOf(c).passkey);
    return await act(c, ROUTES.approveRequest, id);
  });
}
