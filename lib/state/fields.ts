/** The shapes of what clients.json holds. Format 1 has a part of format 2's fields. */
import * as shape from "../base/shape.ts";
import { CAUSES, FINDINGS, type History, REFUSALS, REPRIEVES } from "../clients/record.ts";
import { SETTING_FIELDS } from "../clients/settings.ts";
import { FORMAT_VERSION, type LedgerEntry, type LifeChange } from "./encode.ts";
import type { Configured, KeyLock, SavedClient, SavedLife, SavedLockOut, Site } from "./saved.ts";

const { duration, flag, list, numberIn, object, oneOf, optional, text, time } = shape;

export const checkerStatus: shape.Shape<number> = numberIn(-2, 255);

const lockOut = object<SavedLockOut>({
  cause: oneOf(CAUSES),
  since: time,
  uid: optional(numberIn(0, 2 ** 32 - 1)),
  user: optional(text),
  server: optional(text),
});

const history = object<History>({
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
  reprieved: optional(oneOf(REPRIEVES)),
  checkTook: optional(duration),
  proven: optional(flag),
});

const lifeFields = object<SavedLife>({
  settings: shape.partial(SETTING_FIELDS),
  sealedSecret: optional(text),
  sealedFor: optional(text),
  importedSecret: optional(text),
  expires: optional(time),
  lockOut: optional(lockOut),
  history,
});

const life: shape.Shape<SavedClient["life"]> = (value, path) => {
  if (value === "removed") return value;
  const saved = lifeFields(value, path);
  const decided = (saved.expires === undefined) !== (saved.lockOut === undefined);
  shape.expect(decided, path, "either expiring or locked out");
  return saved;
};

export const client: shape.Shape<SavedClient> = object<SavedClient>({
  name: text,
  configured: object<Configured>({
    keyId: text,
    enabled: flag,
    allowFrom: optional(list(text)),
    refuseWhileUp: optional(flag),
    settings: object(SETTING_FIELDS),
  }),
  life,
  absentSince: optional(time),
});

export const keyLock: shape.Shape<KeyLock> = object<KeyLock>({ keyId: text, name: text, lockOut });

export const ledgerEntry: shape.Shape<LedgerEntry> = (value, path) => {
  shape.expect(Array.isArray(value) && value.length <= 2, path, "a key with its value");
  return [text(value[0], `${path}[0]`), value[1]];
};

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
  importing: optional(flag),
});

type Change = { client?: LifeChange; key?: KeyLock; ledger?: LedgerEntry };

export const journalLine: shape.Shape<{ savedAt: number; changes: Change[] }> = object({
  savedAt: time,
  changes: list(object<Change>({
    client: optional(object<LifeChange>({ name: text, life, sameSecret: optional(flag) })),
    key: optional(keyLock),
    ledger: optional(ledgerEntry),
  })),
});
