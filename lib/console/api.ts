/** The /v1 routes, passed on to the server, and approving with a passkey. */
import type { Hono } from "hono";
import { HTTPException } from "hono/http-exception";
import { MINUTE, SECOND } from "../base/time.ts";
import { pathOf, type Route, ROUTES, USER_HEADER } from "../control/api.ts";
import { joined } from "../net/http.ts";
import { demand } from "./access/gate.ts";
import { Calls } from "./calls.ts";
import { type Env, type Exchange, jsonOf, type Parts, subjectOf } from "./context.ts";
import { bodyOf, Streams } from "./streams.ts";

const APPROVAL = "/requests/:id/approve";

export function serveApi(app: Hono<Env>, { gate, transport }: Parts): void {
  const actions = new Calls(8, 30 * SECOND);
  const readings = new Calls(6, MINUTE);
  const streams = new Streams(4, 8);

  /** The path is built anew from the route, and nothing else of the request goes with it. */
  const passOn = async (c: Exchange, route: Route, subject: string): Promise<Response> => {
    const { caller: { user }, admitted } = c.var;
    const acts = route.method !== "GET";
    const endless = route === ROUTES.events && c.req.method !== "HEAD";
    const call = endless
      ? streams.start(user.name, admitted)
      : await (acts ? actions : readings).start();
    if (endless) c.env.ended.addEventListener("abort", () => call.abort());
    try {
      if (!admitted()) throw new HTTPException(401, { message: "Your access has ended." });
      const { status, body } = await transport({
        method: route.method,
        path: pathOf(route, subject) + (acts ? "" : new URL(c.req.url).search),
        headers: { [USER_HEADER]: encodeURIComponent(user.name) },
        signal: call.signal,
      });
      const type = endless && status === 200 ? "application/x-ndjson" : "application/json";
      const head = { status, headers: { "content-type": type, "x-accel-buffering": "no" } };
      if (c.req.method === "GET") return new Response(bodyOf(body, call, admitted), head);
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
      demand(c.var.caller, route);
      if (route === ROUTES.approveRequest && c.var.caller.session !== undefined) {
        throw new HTTPException(403, {
          message: "Approving needs your passkey. Open the request.",
        });
      }
      return passOn(c, route, subjectOf(c, route.path));
    });
  }

  app.post(`${APPROVAL}/options`, async (c) => {
    demand(c.var.caller, ROUTES.approveRequest);
    return c.json({ options: await gate.approvalOptions(c.var.caller, subjectOf(c, APPROVAL)) });
  });
  app.post(APPROVAL, async (c) => {
    demand(c.var.caller, ROUTES.approveRequest);
    const id = subjectOf(c, APPROVAL);
    await gate.confirm(c.var.address, c.var.caller, id, jsonOf(c).passkey);
    return await passOn(c, ROUTES.approveRequest, id);
  });
}
