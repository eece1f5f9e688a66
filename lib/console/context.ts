/** What the console's routes share. */
import type { Context } from "hono";
import { HTTPException } from "hono/http-exception";
import { attempt } from "../base/attempt.ts";
import type { Clock } from "../base/clock.ts";
import { nameIn } from "../base/segment.ts";
import type { ApiTransport } from "../control/client.ts";
import type { HttpRequest } from "../net/http-server.ts";
import type { Log } from "../system/log.ts";
import type { AccessControl, Caller } from "./access/access-control.ts";
import type { FleetCache } from "./fleet-cache.ts";

export type Services = {
  readonly origin: string;
  /** The console serves plain HTTP behind a proxy, which reports the caller's address. */
  readonly proxied: boolean;
  readonly access: AccessControl;
  readonly fleet: FleetCache;
  readonly transport: ApiTransport;
  readonly clock: Clock;
  readonly log: Log;
};

export type Env = {
  Bindings: HttpRequest;
  Variables: {
    address: string;
    body: string;
    /** These two are set once the caller is authenticated. */
    caller: Caller;
    /** Whether the same credentials are still valid. */
    stillAllowed: () => boolean;
  };
};
export type RouteContext = Context<Env>;

/** The client's name or the request's id that stands in the path where `pattern` has its ":". */
export function subjectOf(c: RouteContext, pattern: string): string {
  const at = pattern.split("/").findIndex((segment) => segment.startsWith(":"));
  const subject = at < 0 ? "" : nameIn(new URL(c.req.url).pathname.split("/")[at] ?? "");
  if (subject === undefined) throw new HTTPException(400, { message: "That is not a valid name." });
  return subject;
}

export function jsonOf(c: RouteContext): Record<string, unknown> {
  const body: unknown = attempt(() => JSON.parse(c.var.body));
  if (typeof body === "object" && body !== null) return body as Record<string, unknown>;
  throw new HTTPException(400, { message: "The body is not a JSON object." });
}
