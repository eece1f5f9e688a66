/**
 * The HTTP/1.1 server behind the control sockets, the metrics and the console. `Deno.serve` limits
 * neither connections nor slow peers, so its callers could use up the process's descriptors.
 */
import { parsePrefix, unmapped, within, withoutZone } from "../base/address.ts";
import type { Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import { atMost, delay } from "../system/clock.ts";
import {
  bodyTooLarge,
  bytesOf,
  chunked,
  type Head,
  headOf,
  HttpError,
  MessageReader,
} from "./http.ts";
import type { Acceptor, ByteStream, Link } from "./link.ts";
import { acceptConnections } from "./listener.ts";
import { ConnectionLimiter } from "./connection-limiter.ts";

export type HttpRequest = {
  readonly method: string;
  /** The path, with its query. */
  readonly target: string;
  readonly headers: Head["headers"];
  /** The peer's IP address. It is empty on a Unix socket. */
  readonly address: string;
  /** Aborted when the response has been sent, the peer has hung up, or the server stops. */
  readonly ended: AbortSignal;
  /** Throws an HttpError if the body is cut short, or is longer than `limit` bytes. */
  body(limit: number): AsyncIterable<Uint8Array>;
  /** Says that the peer has authenticated, so that no flood of strangers evicts its connection. */
  trust(): void;
};

export type HttpOptions = {
  /** The limit for untrusted connections. Trusted ones have a separate limit of the same size. */
  readonly maxConnections: number;
  /** The limit for untrusted connections from one IPv4 address or IPv6 /64. */
  readonly maxPerNetwork?: number;
  /** How many bytes a peer may send on one connection. */
  readonly maxBytes?: number;
  /** How long an untrusted peer has to send a head or a MiB of body, or to take one write. */
  readonly timeout: number;
  /** Whether a connection may carry more than one request. */
  readonly keepAlive?: boolean;
  /** Wraps each connection in TLS. */
  readonly startTls?: (link: Link) => Promise<ByteStream>;
  handle(request: HttpRequest): Response | Promise<Response>;
};

const MIB: number = 2 ** 20;
/** Unwanted input from every connection is read into this. */
const DISCARD: Uint8Array = new Uint8Array(64 * 1024);

/** A reason phrase is optional, and only people read it. */
const REASONS: Readonly<Record<number, string>> = {
  200: "OK",
  202: "Accepted",
  400: "Bad Request",
  401: "Unauthorized",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  412: "Precondition Failed",
  413: "Content Too Large",
  429: "Too Many Requests",
  500: "Internal Server Error",
  503: "Service Unavailable",
};

export function jsonResponse(value: unknown, status: number = 200): Response {
  const headers = { "content-type": "application/json" };
  return new Response(`${JSON.stringify(value)}\n`, { status, headers });
}

export function errorResponse(status: number, error: string): Response {
  return jsonResponse({ error }, status);
}

export function isLoopback(address: string): boolean {
  return within(address, ["127.0.0.0/8", "::1"]);
}

/** An IPv4 address or an IPv6 /64. Loopback has none, since a proxy there serves every network. */
function networkOf(address: string): bigint | undefined {
  const host = isLoopback(address) ? undefined : parsePrefix(withoutZone(address));
  return host?.width === 128 ? host.value >> 64n << 64n : host?.value;
}

/** The open connections of one server, and the limits on them. */
class Pool {
  readonly limiter: ConnectionLimiter;
  /** Least recently used first. */
  readonly #trusted = new Set<Link>();
  /** The network of each untrusted connection, oldest first. */
  readonly #networks = new Map<Link, bigint>();

  constructor(clock: Clock, readonly options: HttpOptions) {
    this.limiter = new ConnectionLimiter(clock, options.maxConnections, options.timeout);
  }

  add(link: Link): void {
    const network = networkOf(link.address);
    if (network === undefined) return;
    const neighbours = [...this.#networks].filter(([, each]) => each === network);
    if (neighbours.length >= (this.options.maxPerNetwork ?? Infinity)) {
      this.#evict(neighbours[0]![0]);
    }
    this.#networks.set(link, network);
  }

  /** Restarts the time that the peer has for its next step. */
  awaitPeer(link: Link): void {
    if (!this.#trusted.has(link) && !link.dropped) this.limiter.enter(link);
  }

  trust(link: Link): void {
    if (link.dropped) return;
    if (!this.#trusted.has(link)) link.keepAlive();
    this.remove(link);
    this.#trusted.add(link);
    const [oldest] = this.#trusted;
    if (this.#trusted.size > this.options.maxConnections) this.#evict(oldest!);
  }

  remove(link: Link): void {
    this.limiter.leave(link);
    this.#trusted.delete(link);
    this.#networks.delete(link);
  }

  #evict(link: Link): void {
    this.remove(link);
    link.close("overload");
  }
}

/** One request and its response. */
class HttpExchange {
  readonly ended: AbortController = new AbortController();
  #unreadBody = true;

  constructor(
    readonly pool: Pool,
    readonly link: Link,
    readonly stream: ByteStream,
    readonly reader: MessageReader,
  ) {}

  /** Resolves to true if another request has begun on the connection. */
  async run(): Promise<boolean> {
    const head = await this.reader.head().catch((error: HttpError) => error);
    this.pool.limiter.markBusy(this.link);
    const [, method, target, version] = head instanceof Error
      ? []
      : head.line.match(/^(\w+) (\S+) HTTP\/(1\.[01])$/) ?? [];
    if (head instanceof Error || method === undefined) {
      const reason = head instanceof Error ? `: ${head.message}` : "";
      return await this.#reply(errorResponse(400, `That is not HTTP/1.1${reason}`), false, false);
    }

    const { headers } = head;
    this.#unreadBody = headers.has("transfer-encoding") ||
      (headers.get("content-length") ?? "0") !== "0";
    const response = await this.pool.options.handle({
      method,
      target: target!,
      headers,
      address: unmapped(this.link.address),
      ended: this.ended.signal,
      body: (limit) => this.#body(head, limit),
      trust: () => this.pool.trust(this.link),
    });
    // The rest of an unread body must not be taken for the next request.
    const keepAlive = this.pool.options.keepAlive === true && version === "1.1" &&
      !this.#unreadBody && !/\bclose\b/i.test(headers.get("connection") ?? "");
    if (method === "HEAD") return await this.#reply(new Response(null, response), false, keepAlive);
    const inChunks = version === "1.1" && !response.headers.has("content-length");
    return await this.#reply(response, inChunks, keepAlive);
  }

  async *#body(head: Head, limit: number): AsyncGenerator<Uint8Array> {
    if (Number(head.headers.get("content-length")) > limit) throw bodyTooLarge(limit);
    if (head.headers.has("expect")) await this.#write(bytesOf("HTTP/1.1 100 Continue\r\n\r\n"));
    let [size, nextMib] = [0, MIB];
    this.pool.awaitPeer(this.link);
    for await (const piece of this.reader.body(head)) {
      if ((size += piece.length) > limit) throw bodyTooLarge(limit);
      if (size >= nextMib) {
        nextMib += MIB;
        this.pool.awaitPeer(this.link);
      }
      yield piece;
    }
    this.pool.limiter.markBusy(this.link);
    this.#unreadBody = false;
  }

  async #reply(response: Response, inChunks: boolean, keepAlive: boolean): Promise<boolean> {
    // Reading goes on during the response, so that an endless one stops when the peer hangs up.
    const more = keepAlive ? this.reader.hasMore() : this.#discardInput();
    more.then((more) => more || this.ended.abort());

    const { status } = response;
    const headers = [...response.headers];
    if (inChunks) headers.push(["transfer-encoding", "chunked"]);
    if (!keepAlive) headers.push(["connection", "close"]);
    const body = response.body ?? [];
    const head = headOf(`HTTP/1.1 ${status} ${REASONS[status] ?? ""}`, headers);
    await this.#write(head).catch(async (error) => {
      await response.body?.cancel();
      throw error;
    });
    for await (const piece of inChunks ? chunked(body) : body) await this.#write(piece);
    this.ended.abort();

    // The peer closes first. A close with input unread would reset the connection, and a peer that
    // is still sending would never see the response (RFC 9112 §9.6).
    this.pool.awaitPeer(this.link);
    if (!keepAlive) await this.stream.closeWrite();
    return await more;
  }

  async #discardInput(): Promise<false> {
    while (await this.stream.read(DISCARD).catch(() => null) !== null) await delay(0);
    return false;
  }

  async #write(bytes: Uint8Array): Promise<void> {
    this.pool.awaitPeer(this.link);
    await this.stream.write(bytes);
    this.pool.limiter.markBusy(this.link);
  }
}

/** Serves until the function that it returns is called, which gives responses a second to finish. */
export function serveHttp(
  acceptor: Pick<Acceptor, "accept" | "close">,
  clock: Clock,
  options: HttpOptions,
): () => Promise<void> {
  const pool = new Pool(clock, options);
  const running = new Map<HttpExchange, Promise<unknown>>();
  let open = true;

  const serve = async (link: Link): Promise<void> => {
    pool.add(link);
    const stream = await options.startTls?.(link) ?? link;
    const reader = new MessageReader({ read: (buffer) => stream.read(buffer).catch(() => null) });
    for (let more = true; more && open;) {
      const exchange = new HttpExchange(pool, link, stream, reader);
      const done = exchange.run().catch(() => false); // The peer has gone, or was evicted.
      running.set(exchange, done);
      more = await done;
      running.delete(exchange);
      exchange.ended.abort();
    }
    stream.close();
  };
  const stopAccepting = acceptConnections(acceptor, {
    limiter: pool.limiter,
    byteLimit: options.maxBytes ?? Infinity,
    admits: () => open,
    serve: (link) => serve(link).finally(() => pool.remove(link)),
    onFault: () => {}, // Connections break all the time, and that is the peer's to report.
  });

  return async () => {
    open = false;
    for (const { ended } of running.keys()) ended.abort();
    await atMost(SECOND, Promise.all(running.values()));
    stopAccepting();
    for (const { link } of running.keys()) link.close("shutdown");
  };
}
