/** A client of the control API. It imports none of the server's code. */
import { attempt } from "../base/attempt.ts";
import { reasonOf, UserError } from "../base/errors.ts";
import { linesOf } from "../base/lines.ts";
import { isoTime } from "../base/time.ts";
import { chunked, type Chunks, headOf, joined, MessageReader } from "../net/http.ts";
import { writeAll } from "../system/files.ts";
import {
  type Batch,
  type ClientView,
  type Extra,
  type Outcome,
  pathOf,
  PING_INTERVAL,
  type Reloaded,
  type RememberedView,
  type RequestView,
  type RouteName,
  ROUTES,
  type ServerIdentity,
  type State,
  type Status,
  type StreamEvent,
  type TrailEntry,
  type Why,
} from "./api.ts";

export type Call = {
  readonly method: string;
  /** The path, with its query. */
  readonly path: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: Chunks;
  /** Ends the call, also while its answer is being read. */
  readonly signal?: AbortSignal;
};

type ApiResponse = {
  readonly status: number;
  /** Read it to its end or abort the call, or the connection stays open. */
  readonly body: AsyncIterable<Uint8Array>;
};

/** Carries a call to the server, over its socket or over the bus. */
export type ApiTransport = (call: Call) => Promise<ApiResponse>;

/** The server answered with an error status. */
export class ApiError extends UserError {
  constructor(readonly status: number, message: string) {
    super(message);
  }
}

/** The connection could not be made, or broke. `cause` is the runtime's error. */
export class Unreachable extends UserError {}

/** The call may have reached the server, so a change may or may not have been made. */
export class ConnectionLost extends Unreachable {}

/** The same call, which the server will not begin after `deadline`, a time on the wall clock. */
export function withDeadline(call: Call, deadline: number): Call {
  const separator = call.path.includes("?") ? "&" : "?";
  return { ...call, path: `${call.path}${separator}deadline=${isoTime(deadline)}Z` };
}

export function socketTransport(path: string): ApiTransport {
  const server = `Mandos server at ${path}`;

  return async ({ method, path: target, headers, body, signal }) => {
    const socket = await Deno.connect({ transport: "unix", path }).catch((cause) => {
      throw new Unreachable(`Cannot reach the ${server}: ${reasonOf(cause)}`, { cause });
    });
    const lost = (cause: unknown): ConnectionLost =>
      new ConnectionLost(
        signal?.aborted
          ? `The ${server} did not answer in time`
          : `Lost the ${server}: ${reasonOf(cause)}`,
        { cause },
      );
    let open = true;
    const close = (): void => {
      signal?.removeEventListener("abort", close);
      if (open) socket.close();
      open = false;
    };
    signal?.addEventListener("abort", close);
    const reader = new MessageReader(socket);
    try {
      signal?.throwIfAborted();
      const fields = {
        host: "mandos",
        connection: "close",
        ...headers,
        ...body && { "transfer-encoding": "chunked" },
      };
      // A server that stops reading has refused the call, and its answer says why.
      const send = (bytes: Uint8Array): Promise<boolean> =>
        writeAll(socket, bytes).then(() => true, () => false);
      await send(headOf(`${method} ${target} HTTP/1.1`, Object.entries(fields)));
      for await (const chunk of body ? chunked(body) : []) if (!await send(chunk)) break;
      const head = await reader.head();
      const answer = async function* (): AsyncGenerator<Uint8Array> {
        try {
          yield* reader.body(head);
        } catch (error) {
          throw lost(error);
        } finally {
          close();
        }
      };
      return { status: Number(head.line.split(" ")[1]), body: answer() };
    } catch (error) {
      close();
      throw error instanceof UserError ? error : lost(error);
    }
  };
}

/** The lines of a list that are not items. */
const BRACKETS: readonly string[] = ["[", "]", "[]"];

type Details = Pick<Call, "body" | "signal"> & {
  /** A client's name, or a request's id. */
  readonly subject?: string;
  readonly query?: string;
};

export class Api {
  readonly #transport: ApiTransport;

  constructor(transport: ApiTransport) {
    this.#transport = transport;
  }

  async #open(name: RouteName, { subject, query, ...rest }: Details): Promise<ApiResponse["body"]> {
    const route = ROUTES[name];
    const path = pathOf(route, subject) + (query ? `?${query}` : "");
    const { status, body } = await this.#transport({ ...rest, method: route.method, path });
    if (status < 400) return body;
    const text = (await joined(body)).toString();
    const message = attempt(() => String(JSON.parse(text).error));
    throw new ApiError(status, message ?? `The server answered with status ${status}`);
  }

  /** Calls any route that answers with JSON. */
  async call<T = Outcome>(name: RouteName, details: Details = {}): Promise<T> {
    return JSON.parse((await joined(await this.#open(name, details))).toString());
  }

  server(): Promise<ServerIdentity> {
    return this.call("server");
  }

  status(): Promise<Status> {
    return this.call("status");
  }

  /**
   * Yields the clients in batches, as they arrive. The server writes one to a line, and parsing
   * them so takes half the time and memory that parsing a large fleet's whole list does.
   */
  async *clients(only?: State): AsyncGenerator<ClientView[]> {
    const body = await this.#open("clients", { query: only && `only=${only}` });
    for await (const lines of linesOf(body)) {
      yield lines.filter((line) => !BRACKETS.includes(line))
        .map((line) => JSON.parse(line.endsWith(",") ? line.slice(0, -1) : line));
    }
  }

  client(name: string): Promise<ClientView> {
    return this.call("client", { subject: name });
  }

  /** `name` may also be that of a remembered lock-out. */
  why(name: string): Promise<Why> {
    return this.call("why", { subject: name });
  }

  timeline(name: string, limit: number = 100): Promise<TrailEntry[]> {
    return this.call("timeline", { subject: name, query: `limit=${limit}` });
  }

  requests(): Promise<RequestView[]> {
    return this.call("requests");
  }

  remembered(): Promise<RememberedView[]> {
    return this.call("remembered");
  }

  /** Yields events in batches, until the server stops. It works only over the socket. */
  async *events(
    extras: readonly Extra[] = [],
    signal?: AbortSignal,
    pingInterval: number = PING_INTERVAL,
  ): AsyncGenerator<StreamEvent[]> {
    const query = `with=${extras.join(",")}&ping=${pingInterval}`;
    const body = await this.#open("events", { query, signal });
    for await (const lines of linesOf(body)) yield lines.map((line) => JSON.parse(line));
  }

  answer(id: string, approved: boolean): Promise<Outcome> {
    return this.call(approved ? "approveRequest" : "denyRequest", { subject: id });
  }

  act(batch: Batch): Promise<Outcome> {
    return this.call("act", { body: [JSON.stringify(batch)] });
  }

  forget(nameOrKeyId: string): Promise<Outcome> {
    return this.call("forget", { subject: nameOrKeyId });
  }

  reload(payload: Chunks): Promise<Reloaded> {
    return this.call("reload", { body: payload });
  }

  async ticket(): Promise<string> {
    return (await this.call<{ ticket: string }>("ticket")).ticket;
  }
}
