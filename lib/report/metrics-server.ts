/**
 * Serves /metrics. `Deno.serve` puts no limit on its connections, so idle ones could take the
 * descriptors that unlocks need; this shares the unlock listener's means of limiting them.
 */
import { Buffer } from "node:buffer";
import type { Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import type { Acceptor, Link } from "../net/link.ts";
import { acceptConnections } from "../net/listener.ts";
import { Lobby } from "../net/lobby.ts";
import { Pace } from "../net/pace.ts";

const MAX_CONNECTIONS = 8;
const TIME_LIMIT: number = 10 * SECOND;
const MAX_REQUEST = 8192;

async function respond(link: Link, render: () => Iterable<string>): Promise<void> {
  const request = await link.readUntil("\r\n\r\n", MAX_REQUEST) ?? "";
  const [, method, path] = request.match(/^(\w+) ([^ ?]+)\S* HTTP\/1\.[01]\b/) ?? [];
  const readOnly = method === "GET" || method === "HEAD";
  const found = path === "/metrics";
  const status = !method
    ? "400 Bad Request"
    : !found
    ? "404 Not Found"
    : readOnly
    ? "200 OK"
    : "405 Method Not Allowed";
  const parts: Buffer[] = [];
  const pace = new Pace();
  for (const part of found && readOnly ? render() : [`${status}\n`]) {
    parts.push(Buffer.from(part));
    if (pace.due) await pace.rest();
  }
  const head = [
    `HTTP/1.1 ${status}`,
    "Content-Type: text/plain; version=0.0.4; charset=utf-8",
    `Content-Length: ${parts.reduce((size, part) => size + part.length, 0)}`,
    "Allow: GET, HEAD",
    "Connection: close",
    "\r\n",
  ].join("\r\n");
  await link.write(Buffer.concat([Buffer.from(head), ...(method === "HEAD" ? [] : parts)]));
  await link.hangUp();
}

/** Serves until the function that it returns is called. */
export function serveMetrics(
  acceptor: Acceptor,
  clock: Clock,
  render: () => Iterable<string>,
): () => void {
  return acceptConnections(acceptor, {
    lobby: new Lobby(clock, MAX_CONNECTIONS, TIME_LIMIT),
    byteLimit: 2 * MAX_REQUEST,
    admits: () => true,
    serve: (link) => respond(link, render),
    onFault: () => {}, // A scraper that goes wrong reports that itself.
  });
}
