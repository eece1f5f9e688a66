/** The /v1 routes, forwarded to the server, and approving with a passkey. */
import type { Hono } from "hono";
import { HTTPException } from "hono/http-exception";
import { MINUTE, SECOND } from "../base/time.ts";
import { pathOf, type Route, ROUTES, USER_HEADER } from "../control/api.ts";
import { joined } from "../net/http.ts";
import { requireRight } from "./access/access-control.ts";
import { CallLimiter } from "./call-limiter.ts";
import { type Env, jsonOf, type RouteContext, type Services, subjectOf } from "./context.ts";
import { bodyOf, Streams } from "./streams.ts";

const APPROVAL = "/requests/:id/approve";

export function serveApi(app: Hono<Env>, { access, transport }: Services): void {
  const actions = new CallLimiter(8, 30 * SECOND);
  const readings = new CallLimiter(6, MINUTE);
  const streams = new Streams(4, 8);

  /** Forwards a call. Its path is rebuilt from the route, and no header or body is passed on. */
  const forward = async (c: RouteContext, route: Route, subject: string): Promise<Response> => {
    const { caller: { user }, stillAllowed } = c.var;
    const acts = route.method !== "GET";
    const endless = route === ROUTES.events && c.req.method !== "HEAD";
    const call = endless
      ? streams.start(user.name, stillAllowed)
      : await (acts ? actions : readings).start();
    if (endless) c.env.ended.addEventListener("abort", () => call.abort());
    try {
      if (!stillAllowed()) throw new HTTPException(401, { message: "Your access has ended." });
      const { status, body } = await transport({
        method: route.method,
        path: pathOf(route, subject) + (acts ? "" : new URL(c.req.url).search),
        headers: { [USER_HEADER]: encodeURIComponent(user.name) },
        signal: call.signal,
      });
      const type = endless && status === 200 ? "application/x-ndjson" : "application/json";
      const head = { status, headers: { "content-type": type, "x-accel-buffering": "no" } };
      if (c.req.method === "GET") return new Response(bodyOf(body, call, stillAllowed), head);
      const whole = acts ? new Uint8Array(await joined(body)) : null;
      call.abort();
      return new Response(whole, head);
    } catch (error) {
      call.abort();
      throw error;
    }
  };

  for (const route of Object.values<Route>(ROUTES)) {
    app.on(route.method, route.path, (c) => {
      requireRight(c.var.caller, route);
      if (route === ROUTES.approveRequest && c.var.caller.session !== undefined) {
        throw new HTTPException(403, {
          message: "Approving needs your passkey. Open the request.",
        });
      }
      return forward(c, route, subjectOf(c, route.path));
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
    return await forward(c, ROUTES.approveRequest, id);
  });
}
