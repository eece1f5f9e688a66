/**
 * The client configuration as `mandos-ctl --reload` hands it to a server that may not read it: as
 * lines of JSON through the control socket, or as one JSON list over the bus.
 */
import { Buffer } from "node:buffer";
import { reasonOf, UserError } from "../base/errors.ts";
import { linesOf } from "../base/lines.ts";
import {
  expect,
  flag,
  list,
  numberIn,
  object,
  optional,
  partial,
  type Shape,
  ShapeError,
  text,
} from "../base/shape.ts";
import {
  type ClientConfig,
  DEFAULT_SETTINGS,
  differences,
  MAX_SECRET,
  SETTING_FIELDS,
  type Settings,
} from "../clients/settings.ts";
import type { Fleet } from "./clients-conf.ts";
import { MAX_ALL_SECRETS, MAX_CLIENTS } from "./limits.ts";

/** A system bus takes messages of 32 MiB, and hangs up on a larger one. */
const MAX_BUS_PAYLOAD: number = 31 * 2 ** 20;
const MAX_LINE: number = 64 * 2 ** 20;
const MAX_STREAM: number = 2 * MAX_ALL_SECRETS;
/** A secret of at least this size is sent once, however many clients share it. */
const LARGE_SECRET = 4096;
const NONE: readonly string[] = [];

const secretBytes: Shape<Uint8Array> = (value, path) => {
  const bytes = Uint8Array.fromBase64(text(value, path));
  expect(bytes.length <= MAX_SECRET, path, `at most ${MAX_SECRET} bytes`);
  return bytes;
};

const COMMON_FIELDS = {
  name: text,
  keyId: text,
  fingerprint: text,
  enabled: flag,
  allowFrom: list(text),
  hostKeys: optional(list(text)),
  refuseWhileUp: optional(flag),
};

const clientList = list(
  object<ClientConfig>({ ...COMMON_FIELDS, secret: secretBytes, settings: object(SETTING_FIELDS) }),
);

/** The first line. Its count reveals a truncated stream, which would otherwise remove clients. */
type Heading = { readonly clients: number; readonly hasMainFile: boolean };
const heading = object<Heading>({ clients: numberIn(0, MAX_CLIENTS), hasMainFile: flag });

type Line = Omit<ClientConfig, "secret" | "settings"> & {
  /** A number is the index of an earlier client with the same secret. */
  readonly secret: Uint8Array | number;
  /** Only the settings that differ from those of the line before. */
  readonly settings: Partial<Settings>;
};
const clientLine = object<Line>({
  ...COMMON_FIELDS,
  secret: (value, path) => typeof value === "number" ? value : secretBytes(value, path),
  settings: partial(SETTING_FIELDS),
});

function withUniqueNames(clients: ClientConfig[]): ClientConfig[] {
  const names = new Set(clients.map(({ name }) => name));
  expect(names.size === clients.length && !names.has(""), "a client's name", "its own");
  return clients;
}

function refusal(error: unknown): unknown {
  if (!(error instanceof SyntaxError || error instanceof ShapeError)) return error;
  // The runtime's message about bad JSON quotes it, and it holds secrets.
  const reason = error instanceof SyntaxError ? "it is not well formed" : reasonOf(error);
  return new UserError(`The server cannot read the configuration that it was sent: ${reason}`);
}

/** For the bus. */
export function encodeClients(clients: readonly ClientConfig[]): string {
  let size = 0;
  const items = clients.map((client) => {
    const item = JSON.stringify({ ...client, secret: client.secret.toBase64() });
    if ((size += Buffer.byteLength(item) + 1) <= MAX_BUS_PAYLOAD) return item;
    throw new UserError(
      "The configuration is too large for the system bus. " +
        "Reload through the control socket, or restart the server",
    );
  });
  return `[${items.join(",")}]`;
}

export function decodeClients(payload: string): ClientConfig[] {
  try {
    return withUniqueNames(clientList(JSON.parse(payload), "clients"));
  } catch (error) {
    throw refusal(error);
  }
}

/** For the control socket: a heading, then a client a line. Each line has its line end. */
export function* encodeFleet({ clients, hasMainFile }: Fleet): Generator<string> {
  yield `${JSON.stringify({ clients: clients.length, hasMainFile })}\n`;
  const sent = new Map<Uint8Array, number>();
  let before = DEFAULT_SETTINGS;
  for (const [at, client] of clients.entries()) {
    const secret = sent.get(client.secret) ?? client.secret.toBase64();
    if (client.secret.length >= LARGE_SECRET) sent.set(client.secret, at);
    yield `${
      JSON.stringify({ ...client, secret, settings: differences(before, client.settings) })
    }\n`;
    before = client.settings;
  }
}

/** Passes the chunks on, and throws once the stream or an unfinished line is too long. */
async function* bounded(body: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let [size, lineStart] = [0, 0];
  for await (const chunk of body) {
    const lineFeed = chunk.lastIndexOf(0x0a);
    if (lineFeed >= 0) lineStart = size + lineFeed + 1;
    expect((size += chunk.length) <= MAX_STREAM, "it", `at most ${MAX_STREAM} bytes`);
    expect(size - lineStart <= MAX_LINE, "a line", `at most ${MAX_LINE} bytes`);
    yield chunk;
  }
}

/**
 * Reads what `encodeFleet` wrote, as it arrives. To save memory, `keep` may replace each client
 * with an equal one that the server has already.
 */
export async function decodeFleet(
  body: AsyncIterable<Uint8Array>,
  keep: (config: ClientConfig) => ClientConfig = (config) => config,
): Promise<Fleet> {
  let head: Heading | undefined;
  const clients: ClientConfig[] = [];
  const clientOf = (line: Line): ClientConfig => {
    const secret = typeof line.secret === "number" ? clients[line.secret]?.secret : line.secret;
    expect(secret !== undefined, "a secret's number", "that of an earlier client");
    return {
      ...line,
      secret,
      allowFrom: line.allowFrom.length === 0 ? NONE : line.allowFrom,
      settings: { ...clients.at(-1)?.settings ?? DEFAULT_SETTINGS, ...line.settings },
    };
  };
  try {
    for await (const lines of linesOf(bounded(body))) {
      for (const line of lines) {
        if (head === undefined) head = heading(JSON.parse(line), "heading");
        else clients.push(keep(clientOf(clientLine(JSON.parse(line), "client"))));
        expect(clients.length <= head.clients, "the number of clients", "that of the heading");
      }
    }
    expect(head?.clients === clients.length, "it", "complete");
    return { clients: withUniqueNames(clients), hasMainFile: head.hasMainFile, skipped: [] };
  } catch (error) {
    throw refusal(error);
  }
}
