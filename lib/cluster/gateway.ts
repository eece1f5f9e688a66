/** One connection to one member of etcd, through its JSON gateway. Keys are within the prefix. */
import { Buffer } from "node:buffer";
import { reasonOf } from "../base/errors.ts";
import { printable } from "../base/text.ts";
import { SECOND } from "../base/time.ts";
import type { EtcdSettings } from "../config/etcd.ts";
import { diagnosis } from "./diagnosis.ts";

/** A key as it was left at `revision`. One that is gone has no value. */
export type Entry = { readonly key: string; readonly revision: number; readonly value?: string };
/** It succeeds only if the key is still at `revision`, where 0 means that it does not exist. */
export type Write = Required<Entry>;

/** The gateway leaves out whatever is false, zero or empty, and gives 64-bit numbers as text. */
type Pair = {
  key: string;
  value?: string;
  create_revision: string;
  mod_revision: string;
  version: string;
};
/** The keys from `key` up to, but not including, `range_end`. */
type Range = { readonly key: string; readonly range_end: string };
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

const LOG_IN = "auth/authenticate";
const PROXY_VARIABLE = /^(https?|all)_proxy$/i;

class TooLarge extends Error {}

/** For `catch`: undefined if etcd refused a request in these `words`. Other errors go on. */
const ifRefused = (words: string) => (error: unknown): undefined => {
  if (!reasonOf(error).includes(words)) throw error;
};

const base64 = (text: string): string => Buffer.from(text).toString("base64");

/** A client that connects directly, whatever proxy the environment names. */
export function httpClient({ credentials: { ca, cert, key } }: EtcdSettings): Deno.HttpClient {
  // Over HTTP/2 a write takes 48 ms, and not 2.
  const options = { http1: true, http2: false, caCerts: ca ? [ca] : [] };
  // The runtime reads the variables here, and has no option against it: its "tcp" transport drops
  // TLS. They are put back for the checkers and notify_command.
  const proxies = Object.entries(Deno.env.toObject()).filter(([name]) => PROXY_VARIABLE.test(name));
  for (const [name] of proxies) Deno.env.delete(name);
  try {
    return Deno.createHttpClient(cert && key ? { ...options, cert, key } : options);
  } finally {
    for (const [name, value] of proxies) Deno.env.set(name, value);
  }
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
  /** Every key in the prefix. */
  readonly #range: Range;

  constructor(readonly endpoint: string, settings: EtcdSettings) {
    this.#settings = settings;
    this.#client = httpClient(settings);
    this.#range = this.#rangeOf("");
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

  /** False without a login, and where etcd has authentication off. */
  get isLoggedIn(): boolean {
    return this.#token !== undefined;
  }

  /** Why it was closed, in words that are safe to show. */
  get fault(): string {
    const { reason } = this.#closed.signal;
    const fault = reason instanceof TypeError && reason.cause || reason;
    const words = reasonOf(fault).replace(/^error sending request.*?: (client error .*?: )?/, "");
    return `${this.endpoint}: ${diagnosis(this.endpoint, printable(words.slice(0, 200)))}`;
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

  /**
   * The last revision at which a key that begins with one of `starts` was written. It fails wherever
   * a write of `key` would, as when etcd is full, and yet adds nothing to etcd's history.
   */
  async probe(starts: readonly string[], key: string): Promise<number> {
    const { responses = [] } = await this.#call("kv/txn", {
      success: starts.map((start) => ({
        request_range: { ...this.#rangeOf(start), keys_only: true },
      })),
      // With nothing to compare, this branch is never taken. etcd checks its rights and quota for it.
      failure: [{ request_put: { key: this.#keyOf(key) } }],
    });
    return responses.flatMap(({ response_range }) => response_range.kvs ?? [])
      .reduce((last, { mod_revision }) => Math.max(last, Number(mod_revision)), 0);
  }

  /** Makes all of `writes` and touches `marker`, or none. Returns the keys as they are then. */
  async swap(writes: readonly Write[], marker: string): Promise<Entry[]> {
    const keys = writes.map(({ key }) => this.#keyOf(key));
    const reply = await this.#call("kv/txn", {
      compare: keys.map((key, at) => ({ key, target: "MOD", mod_revision: writes[at]!.revision })),
      success: [...writes, { key: marker, value: "" }].map(({ key, value }) => ({
        request_put: { key: this.#keyOf(key), value: base64(value) },
      })),
      failure: keys.map((key) => ({ request_range: { key } })),
    });
    const revision = Number(reply.header.revision);
    return writes.map(({ key, value }, at) => {
      if (reply.succeeded) return { key, revision, value };
      const pair = reply.responses![at]!.response_range.kvs?.[0];
      return pair ? this.#entryOf(pair) : { key, revision };
    });
  }

  /**
   * Whether every key in etcd begins with one of `starts`, which are in order. Undefined if the login
   * may not look everywhere.
   */
  async hasOnly(starts: readonly string[]): Promise<boolean | undefined> {
    const edge = base64("\0");
    const ours = starts.map((start) => this.#rangeOf(start));
    for (let at = 0; at <= ours.length; at++) {
      const gap = { key: ours[at - 1]?.range_end ?? edge, range_end: ours[at]?.key ?? edge };
      const reply = await this.#call("kv/range", { ...gap, limit: 1, keys_only: true })
        .catch(ifRefused("permission denied"));
      if (reply === undefined) return undefined;
      if (reply.kvs) return false;
    }
    return true;
  }

  /**
   * How often each key in `folder` had been written at `revision`, or by now. A key that was deleted
   * and made again counts as another. Undefined if that revision has been compacted.
   */
  async versions(folder: string, revision = 0): Promise<Map<string, number> | undefined> {
    const request = { ...this.#rangeOf(folder), revision, limit: PAGE, keys_only: true };
    const reply = await this.#call("kv/range", request).catch(ifRefused("has been compacted"));
    return reply && new Map(
      reply.kvs?.map((pair) => [`${pair.key} ${pair.create_revision}`, Number(pair.version)]),
    );
  }

  /** False if the login may not. From 3.4.42, 3.5.28 and 3.6.9, only an administrator's may. */
  async compact(revision: number): Promise<boolean> {
    const reply = await this.#call("kv/compaction", { revision })
      .catch(ifRefused("permission denied"));
    return reply !== undefined;
  }

  /** Undefined if the member does not tell, as behind a proxy that passes only /v3. */
  async version(): Promise<string | undefined> {
    const signal = AbortSignal.timeout(PATIENCE);
    const request = { redirect: "error", client: this.#client, signal } as const;
    const line = await fetch(`${this.endpoint}/version`, request).then(firstLine).catch(() => "");
    return line.match(/"etcdserver":"([\w.-]{1,20})"/)?.[1];
  }

  /** The keys in the prefix that begin with `start`, which is ASCII. */
  #rangeOf(start: string): Range {
    const first = this.#settings.prefix + start;
    const end = first.replace(/.$/, (last) => String.fromCharCode(last.charCodeAt(0) + 1));
    return { key: base64(first), range_end: base64(end) };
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
    if (login === undefined) return;
    // Like etcd's own client, it goes on without. Requests fail once authentication is on, and the
    // next connection logs in.
    const reply = await this.#call(LOG_IN, login).catch(ifRefused("authentication is not enabled"));
    this.#token = reply?.token;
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
    const token = path === LOG_IN ? undefined : this.#token;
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
    const message = line.match(/"message":"((?:[^"\\]|\\.)*)"/)?.[1]?.replaceAll('\\"', '"');
    throw new Error(message ?? (line || `${response.status}`));
  }
}
