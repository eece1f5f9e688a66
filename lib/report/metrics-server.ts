/** Serves /metrics. */
import { Buffer } from "node:buffer";
import type { Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import { type HttpRequest, serveHttp } from "../net/http-server.ts";
import type { Acceptor } from "../net/link.ts";
import { Pace } from "../net/pace.ts";

const LIMITS = { maxConnections: 8, maxBytes: 16 * 1024, timeout: 10 * SECOND } as const;
const HEADERS = {
  "content-type": "text/plain; version=0.0.4; charset=utf-8",
  allow: "GET, HEAD",
} as const;

type Render = () => Iterable<string>;

async function respond({ method, target }: HttpRequest, render: Render): Promise<Response> {
  if (target.split("?")[0] !== "/metrics") {
    return new Response("404 Not Found\n", { status: 404, headers: HEADERS });
  }
  if (method !== "GET" && method !== "HEAD") {
    return new Response("405 Method Not Allowed\n", { status: 405, headers: HEADERS });
  }
  const parts: Buffer[] = [];
  const pace = new Pace();
  for (const part of render()) {
    parts.push(Buffer.from(part));
    if (pace.due) await pace.rest();
  }
  const body = Buffer.concat(parts);
  const headers = { ...HEADERS, "content-length": String(body.length) };
  // As a stream, the megabytes of a large fleet are not copied again.
  return new Response(ReadableStream.from([body]), { headers });
}

/** Serves until the function that it returns is called. */
export function serveMetrics(
  acceptor: Acceptor,
  clock: Clock,
  render: Render,
): () => Promise<void> {
  return serveHttp(acceptor, clock, { ...LIMITS, handle: (request) => respond(request, render) });
}
