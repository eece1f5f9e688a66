/** The shapes of the parts that every format of clients.json has. */
import * as shape from "../base/shape.ts";
import { type Checks, FINDINGS, type History, REFUSALS } from "../clients/history.ts";
import { SETTING_FIELDS } from "../clients/settings.ts";
import { FORMAT_VERSION } from "./encode.ts";
import type { Configured, SavedRecord, SavedSecret, SavedState, Site } from "./saved.ts";

const { duration, flag, list, numberIn, object, oneOf, optional, text, time } = shape;

export const DAMAGED = "it is damaged:";

export const milliseconds: shape.Shape<number> = numberIn(
  -Number.MAX_SAFE_INTEGER,
  Number.MAX_SAFE_INTEGER,
);

export const checkerStatus: shape.Shape<number> = numberIn(-2, 255);

export const CHECKS_FIELDS: shape.Fields<Checks> = {
  lastCheckedOk: optional(time),
  lastCheck: optional(object<NonNullable<Checks["lastCheck"]>>({
    at: time,
    command: text,
    status: checkerStatus,
    signal: optional(numberIn(0, 127)),
    stderr: text,
    finding: optional(oneOf(FINDINGS)),
    route: optional(object({ host: text, address: text, keyType: optional(text) })),
    notStarted: optional(flag),
  })),
};

export const HISTORY_FIELDS: shape.Fields<History> = {
  created: time,
  lastEnabled: optional(time),
  lastCheckerStatus: checkerStatus,
  ...CHECKS_FIELDS,
  lastApprovalRequest: optional(time),
  lastUnlock: optional(object({ at: time, address: text })),
  lastRefusal: optional(object({ at: time, address: text, reason: oneOf(REFUSALS) })),
  checkTook: optional(duration),
  proven: optional(flag),
};

/** What has been set at run time. */
export type Overrides = SavedSecret & Pick<SavedRecord, "settings">;

export const OVERRIDE_FIELDS: shape.Fields<Overrides> = {
  settings: shape.partial(SETTING_FIELDS),
  sealedSecret: optional(text),
  sealedFor: optional(text),
  importedSecret: optional(text),
};

/** For a line of the journal that leaves the secret out. */
export function withSecretOf<T extends SavedSecret>(before: SavedSecret, after: T): T {
  const { sealedSecret, sealedFor, importedSecret } = before;
  return { ...after, sealedSecret, sealedFor, importedSecret };
}

export const configured: shape.Shape<Configured> = object<Configured>({
  keyId: text,
  enabled: flag,
  allowFrom: optional(list(text)),
  refuseWhileUp: optional(flag),
  settings: object(SETTING_FIELDS),
});

export type Header = Site & {
  readonly version: number;
  readonly savedAt: number;
  readonly importing?: boolean;
};

export const header: shape.Shape<Header> = object<Header>({
  version: numberIn(1, FORMAT_VERSION),
  savedAt: time,
  port: optional(numberIn(1, 65_535)),
  hasMainFile: optional(flag),
  clockLead: optional(milliseconds),
  importing: optional(flag),
});

/** Takes in the items of one format. Each method throws a ShapeError about `path`. */
export type Reader = {
  /** The lists that the snapshot must have, in order. */
  readonly lists: readonly string[];
  add(list: string, json: unknown, path: string): void;
  /** Takes one entry of a line of the journal. */
  replay(json: unknown, path: string): void;
  finish(): Pick<SavedState, "clients" | "records" | "clocks">;
};

/** Throws a ShapeError if a client of that name is there already. */
export function addClient<T extends { readonly name: string }>(
  to: Map<string, T>,
  client: T,
): void {
  if (to.has(client.name)) throw new shape.ShapeError(`${DAMAGED} a client is in it twice`);
  to.set(client.name, client);
}
