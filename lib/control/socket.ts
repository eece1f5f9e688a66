/**
 * The door for HTTP on a Unix socket. `Deno.serve` bounds neither connections nor slow readers, so
 * its callers could take the descriptors that unlocks need.
 */
import type { Clock } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import { nameIn } from "../base/segment.ts";
import { SECOND } from "../base/time.ts";
import type { Actor } from "../clients/events.ts";
import { bytesOf, chunked, type Head, headOf, HttpError, MessageReader } from "../net/http.ts";
import { Lobby } from "../net/lobby.ts";
import { atMost, delay } from "../system/clock.ts";
import { writeAll } from "../system/files.ts";
import { type Right, TICKET_HEADER, USER_HEADER } from "./api.ts";
import { Refused, tooLargeBody } from "./backend.ts";
import { problem, type Respond } from "./routes.ts";

export type Door = {
  readonly right: Right;
  readonly respond: Respond;
  /** Who a ticket was given to. */
  redeem(ticket: string): Actor;
};

export const MAX_CONNECTIONS = 32;
/** When all places are taken, and this many wait on their callers, the stalest makes room. */
const MAX_STALLED = 16;
/** For a request's head, for each `STAGE` of its body, and for each write of the answer. */
export const PATIENCE: number = 30 * SECOND;
const STAGE: number = 2 ** 20;
const MAX_USER = 200;

const REASONS: Readonly<Record<number, string>> = {
  200: "OK",
  202: "Accepted",
  400: "Bad Request",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  412: "Precondition Failed",
  413: "Content Too Large",
  500: "Internal Server Error",
  503: "Service Unavailable",
};

/** One exchange. It is in the lobby for as long as the server waits on the caller. */
class Visit {
  readonly #ended = new AbortController();
  #closed = false;
  readonly #reader: MessageReader;
  readonly #socket: Deno.Conn;
  readonly #lobby: Lobby;
  readonly #door: Door;

  constructor(socket: Deno.Conn, lobby: Lobby, door: Door) {
    this.#socket = socket;
    this.#lobby = lobby;
    this.#door = door;
    this.#reader = new MessageReader({
      read: (buffer) => socket.read(buffer).catch(() => null),
    });
  }

  async serve(): Promise<void> {
    try {
      this.#lobby.enter(this);
      const head = await this.#reader.head().catch((error: HttpError) => error);
      this.#lobby.leave(this);
      const [, method, target, version] = head instanceof Error
        ? []
        : head.line.match(/^(\w+) (\S+) HTTP\/(1\.[01])$/) ?? [];
      const response = head instanceof Error || version === undefined
        ? problem(400, `That is not HTTP/1.1${head instanceof Error ? `: ${reasonOf(head)}` : ""}`)
        : await this.#respond(method!, target!, head);
      const gone = this.#discardInput();
      await this.#send(response, version === "1.1" && method !== "HEAD");
      // A caller that is still sending would not read why it was refused.
      await this.#socket.closeWrite();
      this.#lobby.enter(this);
      await atMost(SECOND, gone);
    } catch {
      // The caller has gone, or was dropped.
    } finally {
      this.close();
    }
  }

  /** Ends its stream of events, if it has one. */
  windUp(): void {
    this.#ended.abort();
  }

  close(): void {
    this.#lobby.leave(this);
    this.windUp();
    if (!this.#closed) this.#socket.close();
    this.#closed = true;
  }

  #respond(method: string, target: string, head: Head): Promise<Response> {
    const { right, respond } = this.#door;
    return respond({
      method,
      target,
      right,
      actor: () => this.#actorOf(head),
      body: (limit) => this.#body(head, limit),
      ended: this.#ended.signal,
    });
  }

  #actorOf({ fields }: Head): Actor {
    if (this.#door.right === "configure") {
      const ticket = fields.get(TICKET_HEADER);
      return ticket === undefined ? { kind: "operator" } : this.#door.redeem(ticket);
    }
    const user = nameIn(fields.get(USER_HEADER) ?? "");
    if (user === undefined || user.length > MAX_USER || /\p{Cc}/u.test(user)) {
      throw new Refused(400, `A user's name is at most ${MAX_USER} characters, percent-encoded`);
    }
    return { kind: "operator", user: user || undefined };
  }

  async *#body(head: Head, limit: number): AsyncGenerator<Uint8Array> {
    if (Number(head.fields.get("content-length")) > limit) throw tooLargeBody(limit);
    if (head.fields.has("expect")) await this.#write(bytesOf("HTTP/1.1 100 Continue\r\n\r\n"));
    let [size, nextStage] = [0, STAGE];
    this.#lobby.enter(this);
    for await (const piece of this.#reader.body(head)) {
      if ((size += piece.length) > limit) throw tooLargeBody(limit);
      if (size >= nextStage) {
        nextStage += STAGE;
        this.#lobby.enter(this);
      }
      yield piece;
    }
    this.#lobby.leave(this);
  }

  /** Resolves when the caller has hung up. */
  async #discardInput(): Promise<void> {
    const buffer = new Uint8Array(4096);
    while (await this.#socket.read(buffer).catch(() => null) !== null) await delay(0);
    this.windUp();
  }

  async #send({ status, headers, body }: Response, inChunks: boolean): Promise<void> {
    const fields = [...headers, ...inChunks ? [["transfer-encoding", "chunked"] as const] : []];
    await this.#write(headOf(`HTTP/1.1 ${status} ${REASONS[status] ?? ""}`, fields));
    for await (const piece of inChunks ? chunked(body ?? []) : body ?? []) await this.#write(piece);
  }

  async #write(bytes: Uint8Array): Promise<void> {
    this.#lobby.enter(this);
    await writeAll(this.#socket, bytes);
    this.#lobby.leave(this);
  }
}

/** Serves until the function that it returns is called, which gives answers a moment to leave. */
export function serveSocket(
  listener: Deno.Listener,
  door: Door,
  clock: Clock,
): () => Promise<void> {
  const lobby = new Lobby(clock, MAX_STALLED, PATIENCE);
  const visits = new Map<Visit, Promise<unknown>>();
  let open = true;
  (async (): Promise<void> => {
    while (open) {
      const socket = await listener.accept().catch(() => delay(100));
      while (open && visits.size >= MAX_CONNECTIONS) await lobby.makeRoom().then(() => delay(1));
      if (socket === undefined) continue;
      if (!open) return socket.close();
      const visit = new Visit(socket, lobby, door);
      visits.set(visit, visit.serve().finally(() => visits.delete(visit)));
    }
  })();
  return async () => {
    open = false;
    listener.close();
    for (const visit of visits.keys()) visit.windUp();
    await atMost(SECOND, Promise.all(visits.values()));
    for (const visit of visits.keys()) visit.close();
    lobby.close();
  };
}
