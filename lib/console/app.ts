/** The console's routes, and the guards that every request passes, in their order. */
import { Buffer } from "node:buffer";
import { isIP } from "node:net";
import { Hono, type MiddlewareHandler } from "hono";
import { compress } from "hono/compress";
import { HTTPException } from "hono/http-exception";
import { attempt } from "../base/attempt.ts";
import { reasonOf } from "../base/errors.ts";
import { Throttle } from "../base/throttle.ts";
import { SECOND } from "../base/time.ts";
import { Unreachable } from "../control/client.ts";
import { HttpError, joined } from "../net/http.ts";
import { errorResponse, type HttpRequest } from "../net/http-server.ts";
import { unknownToken } from "./access/refusals.ts";
import { UsersFileError } from "./access/users-file.ts";
import { serveApi } from "./api.ts";
import type { Env, RouteContext, Services } from "./context.ts";
import { ASSETS, document } from "./pages/layout.ts";
import { problemPage, signInPage } from "./pages/notices.ts";
import { servePages } from "./pages/routes.ts";
import { credentialsOf, serveSignIn } from "./sign-in.ts";

/**
 * The connections fit in the usual limit of 1,024 descriptors. The limit for one network means that
 * a flood from there leaves room, and time, for a phone on a slow line.
 */
export const LIMITS = { maxConnections: 128, maxPerNetwork: 16, timeout: 30 * SECOND } as const;
const MAX_BODY: number = 16 * 1024;

const HEADERS: Readonly<Record<string, string>> = {
  "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; " +
    "img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; " +
    "frame-ancestors 'none'",
  "x-frame-options": "DENY",
  "x-content-type-options": "nosniff",
  "referrer-policy": "same-origin",
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
};

function headers({ origin }: Services): MiddlewareHandler<Env> {
  return async (c, next) => {
    await next();
    const { headers } = c.res;
    for (const [name, value] of Object.entries(HEADERS)) headers.set(name, value);
    if (!headers.has("cache-control")) headers.set("cache-control", "no-store");
    if (origin.startsWith("https:")) headers.set("strict-transport-security", "max-age=31536000");
  };
}

/** The caller's address is only logged and counted. It grants no access. */
function address({ proxied }: Services): MiddlewareHandler<Env> {
  return (c, next) => {
    const forwarded = c.req.header("x-forwarded-for")?.split(",").at(-1)?.trim() ?? "";
    c.set("address", proxied && isIP(forwarded) ? forwarded : c.env.address);
    return next();
  };
}

/** Guards against CSRF: a change with a cookie must name our origin. A token needs none. */
function sameOrigin({ origin }: Services): MiddlewareHandler<Env> {
  return (c, next) => {
    const from = c.req.header("origin");
    const { token, cookie } = credentialsOf(c, origin);
    const reads = c.req.method === "GET" || c.req.method === "HEAD";
    const needsOrigin = !reads && token === undefined && cookie !== undefined;
    if (from === origin || (from === undefined && !needsOrigin)) return next();
    const message = from === undefined
      ? "The request had no Origin header, so nothing was done. A proxy must pass that header on."
      : `This console works only at ${origin}, so nothing was done. Open it there.`;
    throw new HTTPException(403, { message });
  };
}

function boundedBody(): MiddlewareHandler<Env> {
  return async (c, next) => {
    const body = await joined(c.env.body(MAX_BODY)).catch((error) => {
      throw error instanceof HttpError && error.status === 413
        ? new HTTPException(413, { message: `The body is larger than ${MAX_BODY} bytes.` })
        : new HTTPException(400, { message: "The body was cut short." });
    });
    c.set("body", body.toString());
    return next();
  };
}

function authenticate({ access, origin }: Services): MiddlewareHandler<Env> {
  return (c, next) => {
    const credentials = credentialsOf(c, origin);
    const caller = access.identify(credentials);
    if (caller === undefined) {
      if (credentials.token !== undefined) throw access.refusal(c.var.address, 401, unknownToken());
      const message = credentials.cookie === undefined && c.req.header("origin") === undefined
        ? "Sign in, or send a token."
        : "You are no longer signed in, so nothing was done. Sign in, and try again.";
      throw new HTTPException(401, { message });
    }
    c.env.trust();
    c.set("caller", caller);
    // If the users file has become unreadable, access ends, and the next request says why.
    const role = (): string | undefined => attempt(() => access.identify(credentials))?.user.role;
    c.set("stillAllowed", () => role() === caller.user.role);
    return next();
  };
}

function problem(
  c: RouteContext,
  { status, message, cause }: HTTPException,
): Response | Promise<Response> {
  if (status === 401) c.header("www-authenticate", "Bearer");
  if (status === 429) c.header("retry-after", "60");
  if (c.req.method !== "GET" || c.req.path.startsWith("/v1/")) {
    // The users file is read before an action is sent to the server, which a page needs to know.
    const sent = cause instanceof UsersFileError ? false : undefined;
    return c.json({ error: message, sent }, status);
  }
  // The form stands in for the page that was asked for, so there is nowhere to redirect to.
  const page = status === 401 ? signInPage() : problemPage(message);
  return c.html(document(page, c.var.caller?.user), status);
}

export function createApp(services: Services): Hono<Env> {
  const app = new Hono<Env>();
  app.use(compress(), headers(services), address(services), boundedBody());
  // A page that was opened at the wrong address needs its script too, to say where to go.
  for (const { path, type, text } of Object.values(ASSETS)) {
    const fields = { "content-type": type, "cache-control": "max-age=31536000, immutable" };
    app.get(path, (c) => c.body(text, 200, fields));
  }

  app.use(sameOrigin(services));
  serveSignIn(app, services);

  app.use(authenticate(services));
  serveApi(app, services);
  servePages(app, services);

  app.notFound((c) => problem(c, new HTTPException(404, { message: "There is no such page." })));
  const errors = new Throttle(services.clock, { burst: 1, window: SECOND });
  app.onError((error, c) => {
    if (error instanceof HTTPException) return problem(c, error);
    if (error instanceof Unreachable) return problem(c, new HTTPException(503, error));
    if (errors.admit("any")) {
      services.log.error(`Cannot answer ${c.var.address}: ${reasonOf(error)}`);
    }
    const what = error instanceof UsersFileError
      ? "The console cannot use its file of users, so nothing was done."
      : "The console failed.";
    const message = `${what} Tell the server's administrator. The console's log says why.`;
    return problem(c, new HTTPException(500, { message, cause: error }));
  });
  return app;
}

/** Passes a request from our HTTP server to Hono, which takes the web's `Request`. */
export function handle(
  app: Hono<Env>,
  origin: string,
  request: HttpRequest,
): Response | Promise<Response> {
  const { method, target } = request;
  if (!target.startsWith("/") || !/^(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS)$/.test(method)) {
    return errorResponse(400, "That is not a method and a path that the console knows");
  }
  // `Headers` takes only bytes, and another site of the domain may have set a cookie in UTF-8.
  const headers = [...request.headers]
    .map(([name, value]) => [name, Buffer.from(value).toString("latin1")]);
  return app.fetch(new Request(origin + target, { method, headers }), request);
}
