/** One connection to one member of etcd, through its JSON gateway. Keys are within the prefix. */
import { Buffer } from "node:buffer";
import { reasonOf } from "../base/errors.ts";
import { printable } from "../base/text.ts";
import { SECOND } from "../base/time.ts";
import type { EtcdSettings } from "../config/etcd.ts";

/** A key as it was left at `revision`. One that is gone has no value. */
export type Entry = { readonly key: string; readonly revision: number; readonly value?: string };
/** It succeeds only if the key is still at `revision`, where 0 means that it does not exist. */
export type Write = Required<Entry>;

/** The gateway leaves out whatever is false, zero or empty, and gives 64-bit numbers as text. */
type Pair = { key: string; value?: string; mod_revision: string };
type Reply = {
  header: { revision: string };
  kvs?: Pair[];
  more?: boolean;
  token?: string;
  succeeded?: boolean;
  responses?: { response_range: Reply }[];
};
type Watched = {
  result?: { canceled?: boolean; cancel_reason?: string; events?: { type?: string; kv: Pair }[] };
  error?: { message?: string };
};

const PATIENCE: number = 3 * SECOND;
const MAX_REPLY: number = 16 * 2 ** 20;
const PAGE = 500;

class TooLarge extends Error {}

const base64 = (text: string): string => Buffer.from(text).toString("base64");

export function httpClient({ credentials: { ca, cert, key } }: EtcdSettings): Deno.HttpClient {
  // Over HTTP/2 a write takes 48 ms, and not 2.
  const options = { http1: true, http2: false, caCerts: ca ? [ca] : [] };
  return Deno.createHttpClient(cert && key ? { ...options, cert, key } : options);
}

/** The gateway's messages, one a line. The last may have no line end. */
async function* lines(response: Response): AsyncGenerator<string> {
  let pending = "";
  for await (const chunk of response.body ?? []) {
    const pieces = Buffer.from(chunk).toString("latin1").split("\n");
    pieces[0] = pending + pieces[0];
    if (pieces[0].length > MAX_REPLY) throw new TooLarge("its answer is too large");
    pending = pieces.pop()!;
    yield* pieces;
  }
  if (pending !== "") yield pending;
}

async function firstLine(response: Response): Promise<string> {
  let first: string | undefined;
  for await (const line of lines(response)) first ??= line;
  return first ?? "";
}

/** What a cluster needs of its connection. */
export type Connection = Pick<Gateway, keyof Gateway>;

export class Gateway {
  #token?: string;
  readonly #client: Deno.HttpClient;
  readonly #closed = new AbortController();
  readonly #settings: EtcdSettings;
  /** Every key in the prefix is from `key` up to, but not including, `range_end`. */
  readonly #range: { readonly key: string; readonly range_end: string };

  constructor(readonly endpoint: string, settings: EtcdSettings) {
    this.#settings = settings;
    this.#client = httpClient(settings);
    const { prefix } = settings;
    this.#range = { key: base64(prefix), range_end: base64(prefix.replace(/\/$/, "0")) };
  }

  /** Resolves if the member answers and has a quorum. */
  async open(): Promise<void> {
    await this.#logIn();
    await this.#call("kv/range", { key: this.#range.key, keys_only: true });
  }

  /** Ends whatever is under way, with `reason`. */
  close(reason?: Error): void {
    if (this.closed) return;
    this.#closed.abort(reason);
    this.#client.close();
  }

  get closed(): boolean {
    return this.#closed.signal.aborted;
  }

  /** Why it was closed, in words that are safe to show. */
  get fault(): string {
    const { reason } = this.#closed.signal;
    const fault = reason instanceof TypeError && reason.cause || reason;
    const words = reasonOf(fault).replace(/^error sending request.*?: (client error .*?: )?/, "");
    return `${this.endpoint}: ${printable(words.slice(0, 200))}`;
  }

  /** Hands over every key, and returns a revision after which a watch misses nothing. */
  async list(take: (entry: Entry) => void): Promise<number> {
    let revision: number | undefined;
    for (let { key } = this.#range, limit = PAGE;;) {
      let page: Reply;
      try {
        page = await this.#call("kv/range", { ...this.#range, key, limit }, 4 * PATIENCE);
      } catch (error) {
        if (!(error instanceof TooLarge) || limit === 1) throw error;
        limit = Math.ceil(limit / 10);
        continue;
      }
      revision ??= Number(page.header.revision);
      for (const pair of page.kvs ?? []) take(this.#entryOf(pair));
      if (!page.more) return revision;
      key = Buffer.concat([Buffer.from(page.kvs!.at(-1)!.key, "base64"), Buffer.of(0)])
        .toString("base64");
      limit = Math.min(2 * limit, PAGE);
    }
  }

  /** Hands over every change after `revision`. It ends only by throwing. */
  async watch(revision: number, take: (entry: Entry) => void): Promise<never> {
    const create_request = { ...this.#range, start_revision: revision + 1, fragment: true };
    const response = await this.#post("watch", { create_request }, this.#closed.signal);
    for await (const line of lines(response)) {
      const { result, error }: Watched = JSON.parse(line);
      if (error) throw new Error(error.message);
      if (result?.canceled) throw new Error(result.cancel_reason ?? "its history was compacted");
      for (const { type, kv } of result?.events ?? []) {
        const entry = this.#entryOf(kv);
        take(type === "DELETE" ? { ...entry, value: undefined } : entry);
      }
    }
    throw new Error("it closed the connection");
  }

  async put(key: string, value: string): Promise<void> {
    await this.#call("kv/put", { key: this.#keyOf(key), value: base64(value) });
  }

  /** Makes all of `writes` or none, and returns the keys as they are then. */
  async swap(writes: readonly Write[]): Promise<Entry[]> {
    const keys = writes.map(({ key }) => this.#keyOf(key));
    const reply = await this.#call("kv/txn", {
      compare: keys.map((key, at) => ({ key, target: "MOD", mod_revision: writes[at]!.revision })),
      success: keys.map((key, at) => ({ request_put: { key, value: base64(writes[at]!.value) } })),
      failure: keys.map((key) => ({ request_range: { key } })),
    });
    const revision = Number(reply.header.revision);
    return writes.map(({ key, value }, at) => {
      if (reply.succeeded) return { key, revision, value };
      const pair = reply.responses![at]!.response_range.kvs?.[0];
      return pair ? this.#entryOf(pair) : { key, revision };
    });
  }

  /** Whether there are no keys outside the prefix. Throws if the login may not look there. */
  async isOursAlone(): Promise<boolean> {
    const edge = base64("\0");
    const outside = [[edge, this.#range.key], [this.#range.range_end, edge]];
    for (const [key, range_end] of outside) {
      const { kvs } = await this.#call("kv/range", { key, range_end, limit: 1, keys_only: true });
      if (kvs) return false;
    }
    return true;
  }

  async compact(revision: number): Promise<void> {
    await this.#call("kv/compaction", { revision });
  }

  #keyOf(key: string): string {
    return base64(this.#settings.prefix + key);
  }

  #entryOf({ key, value = "", mod_revision }: Pair): Entry {
    return {
      key: Buffer.from(key, "base64").toString().slice(this.#settings.prefix.length),
      revision: Number(mod_revision),
      value: Buffer.from(value, "base64").toString(),
    };
  }

  async #logIn(): Promise<void> {
    const { login } = this.#settings.credentials;
    this.#token = undefined;
    if (login) this.#token = (await this.#call("auth/authenticate", login)).token;
  }

  async #call(path: string, body: object, patience: number = PATIENCE): Promise<Reply> {
    // AbortSignal.any would leave something of each call on the signal that outlives them all.
    const call = new AbortController();
    const { signal: closed } = this.#closed;
    const abort = (): void => call.abort(closed.reason ?? new Error("it does not answer"));
    closed.throwIfAborted();
    closed.addEventListener("abort", abort);
    const timer = setTimeout(abort, patience);
    try {
      return JSON.parse(await firstLine(await this.#post(path, body, call.signal)));
    } finally {
      clearTimeout(timer);
      closed.removeEventListener("abort", abort);
    }
  }

  async #post(path: string, body: object, signal: AbortSignal, again = true): Promise<Response> {
    const token = this.#token;
    const response = await fetch(`${this.endpoint}/v3/${path}`, {
      method: "POST",
      body: JSON.stringify(body),
      // Without it, a watch on a member that has lost its quorum just stays silent.
      headers: { "Grpc-Metadata-hasleader": "true", ...token && { Authorization: token } },
      redirect: "error",
      client: this.#client,
      signal,
    });
    if (response.ok) return response;
    const line = await firstLine(response);
    if (response.status === 401 && token && again) {
      await this.#logIn();
      return await this.#post(path, body, signal, false);
    }
    throw new Error(line.match(/"message":"([^"]*)"/)?.[1] ?? (line || `${response.status}`));
  }
}
