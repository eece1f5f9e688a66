/** The contents of clients.json. docs/state.md describes the fields. */
import { CAUSES, FINDINGS, type History, type LockOut, REFUSALS } from "../clients/record.ts";
import type { Member } from "../clients/registry.ts";
import {
  type ClientConfig,
  differences,
  SETTING_FIELDS,
  type Settings,
} from "../clients/settings.ts";
import * as shape from "../base/shape.ts";
import { isoTime } from "../base/time.ts";
import { sealSecret } from "./sealed-secret.ts";

export const FORMAT_VERSION = 1;

/** What the configuration said when the state was saved, so that an edit can be recognised. */
export type Configured = {
  readonly keyId: string;
  readonly enabled: boolean;
  readonly settings: Settings;
};

export type SavedLife = {
  /** Only those that differ from the configured ones. */
  readonly settings: Partial<Settings>;
  readonly sealedSecret?: string;
  /** Exactly one of these two. */
  readonly expires?: number;
  readonly lockOut?: Omit<LockOut, "enabled">;
  readonly history: History;
};

export type SavedClient = {
  readonly name: string;
  readonly configured: Configured;
  readonly life: SavedLife | "removed";
};

export type SavedState = { readonly savedAt: number; readonly clients: readonly SavedClient[] };

export function configuredOf({ keyId, enabled, settings }: ClientConfig): Configured {
  return { keyId, enabled, settings };
}

export function savedOf({ config, record }: Member): SavedClient {
  const { standing, secret, history } = record;
  const life: SavedLife = {
    settings: differences(config.settings, record.settings),
    sealedSecret: secret && sealSecret(secret, config),
    ...(standing.enabled
      ? { expires: standing.expires }
      : { lockOut: { cause: standing.cause, since: standing.since, uid: standing.uid } }),
    history,
  };
  return { name: config.name, configured: configuredOf(config), life };
}

const TIME_FIELDS: ReadonlySet<string> = new Set([
  "at",
  "created",
  "expires",
  "lastApprovalRequest",
  "lastCheckedOk",
  "lastEnabled",
  "since",
]);

/** One line of the file. */
export function encodeClient(client: SavedClient): string {
  return JSON.stringify(
    client,
    (name, value) =>
      typeof value === "number" && TIME_FIELDS.has(name) ? `${isoTime(value)}Z` : value,
  );
}

/** The file, in pieces, given the `encodeClient` line of each client. */
export function* encodeState(savedAt: number, lines: Iterable<string>): Generator<string> {
  yield `{"version":${FORMAT_VERSION},"savedAt":"${isoTime(savedAt)}Z","clients":[`;
  let separator = "\n";
  for (const line of lines) {
    yield separator;
    yield line;
    separator = ",\n";
  }
  yield "\n]}\n";
}

const { flag, numberIn, object, oneOf, optional, text, time } = shape;

export const checkerStatus: shape.Shape<number> = numberIn(-2, 255);

const lifeFields = object<SavedLife>({
  settings: shape.partial(SETTING_FIELDS),
  sealedSecret: optional(text),
  expires: optional(time),
  lockOut: optional(object<Omit<LockOut, "enabled">>({
    cause: oneOf(CAUSES),
    since: time,
    uid: optional(numberIn(0, 2 ** 32 - 1)),
    user: optional(text),
    server: optional(text),
  })),
  history: object<History>({
    created: time,
    lastEnabled: optional(time),
    lastCheckedOk: optional(time),
    lastCheckerStatus: checkerStatus,
    lastCheck: optional(object<NonNullable<History["lastCheck"]>>({
      at: time,
      command: text,
      status: checkerStatus,
      signal: optional(numberIn(0, 127)),
      stderr: text,
      finding: optional(oneOf(FINDINGS)),
    })),
    lastApprovalRequest: optional(time),
    lastUnlock: optional(object({ at: time, address: text })),
    lastRefusal: optional(object({ at: time, address: text, reason: oneOf(REFUSALS) })),
    warned: optional(flag),
    excused: optional(flag),
    reprieved: optional(flag),
    checkTook: optional(shape.duration),
    proven: optional(flag),
  }),
});

const life: shape.Shape<SavedClient["life"]> = (value, path) => {
  if (value === "removed") return value;
  const saved = lifeFields(value, path);
  const decided = (saved.expires === undefined) !== (saved.lockOut === undefined);
  shape.expect(decided, path, "either expiring or locked out");
  return saved;
};

const stateFields = object({
  version: numberIn(FORMAT_VERSION, FORMAT_VERSION),
  savedAt: time,
  clients: shape.list(object<SavedClient>({
    name: text,
    configured: object<Configured>({
      keyId: text,
      enabled: flag,
      settings: object(SETTING_FIELDS),
    }),
    life,
  })),
});

/** Throws a ShapeError that says what is wrong, and quotes nothing of the file. */
export function decodeState(bytes: Uint8Array): SavedState {
  if (bytes.length === 0) throw new shape.ShapeError("it is empty");
  let json: unknown;
  try {
    json = JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes));
  } catch {
    throw new shape.ShapeError("it is damaged: it is not valid JSON");
  }
  const version = (json as { version?: unknown } | null)?.version;
  if (typeof version === "number" && version > FORMAT_VERSION) {
    throw new shape.ShapeError(
      `it is in format ${version}, from a newer Mandos; this one reads format ${FORMAT_VERSION}`,
    );
  }
  const { savedAt, clients } = stateFields(json, "it is damaged: state");
  if (new Set(clients.map(({ name }) => name)).size < clients.length) {
    throw new shape.ShapeError("it is damaged: a client is in it twice");
  }
  return { savedAt, clients };
}
