/** Reads the items of format 2, and those of format 1, which has a part of its fields. */
import * as shape from "../base/shape.ts";
import { type LegacyRecords, legacyRecords } from "../clients/legacy-locks.ts";
import { BY_FIELDS, CAUSES, type LockOut } from "../clients/locks.ts";
import * as fields from "./fields.ts";
import {
  checkFailed,
  migrate,
  type OldClient,
  type OldHistory,
  type OldKey,
  type OldLife,
  type OldShared,
} from "./migrate.ts";

const { flag, object, oneOf, optional, text, time } = shape;

const lockOut = object<LockOut>({ cause: oneOf(CAUSES), since: time, ...BY_FIELDS });

const lifeFields = object<OldLife>({
  ...fields.OVERRIDE_FIELDS,
  expires: optional(time),
  lockOut: optional(lockOut),
  history: object<OldHistory>({
    ...fields.HISTORY_FIELDS,
    warned: optional(flag),
    excused: optional(flag),
    reprieved: optional(oneOf(["timeout", "check"])),
  }),
});

const life: shape.Shape<OldClient["life"]> = (value, path) => {
  if (value === "removed") return value;
  const saved = lifeFields(value, path);
  const decided = (saved.expires === undefined) !== (saved.lockOut === undefined);
  shape.expect(decided, path, "either expiring or locked out");
  return saved;
};

const client = object<OldClient>({
  name: text,
  configured: fields.configured,
  life,
  absentSince: optional(time),
});

const key = object<OldKey>({ keyId: text, name: text, lockOut });

/** A key ID with what the server knew of it in its cluster. Without that, it has been deleted. */
const ledgerEntry: shape.Shape<[string, unknown]> = (value, path) => {
  shape.expect(Array.isArray(value) && value.length <= 2, path, "a key with its value");
  return [text(value[0], `${path}[0]`), value[1]];
};

const entry = object({
  client: optional(object({ name: text, life, sameSecret: optional(flag) })),
  key: optional(key),
  ledger: optional(ledgerEntry),
});

type LedgerValue = {
  verdict?: unknown;
  held?: { name?: unknown };
  removed?: boolean;
  unshared?: boolean;
};

/** A value of another form was ignored by the release that wrote it, too. */
function sharedIn(value: unknown, inJournal: boolean): OldShared | undefined {
  const { verdict, held, removed, unshared } = (value ?? {}) as LedgerValue;
  const records: LegacyRecords | undefined = shape.ifShaped(legacyRecords, verdict);
  const obeyedBy = typeof held?.name === "string" ? held.name : undefined;
  return records && { records, obeyedBy, removed: !!removed, unshared: !!unshared, inJournal };
}

/** Format 1 told by the times whether a client had been enabled since its check failed. */
function fromFormat1(client: OldClient, savedAt: number): OldClient {
  const { life } = client;
  if (life === "removed" || !checkFailed(life.history)) return client;
  const { lastCheck, lastEnabled = 0 } = life.history;
  if (lastCheck === undefined || lastCheck.at >= lastEnabled || lastEnabled > savedAt) {
    return client;
  }
  return { ...client, life: { ...life, history: { ...life.history, excused: true } } };
}

export function format2Reader({ version, savedAt }: fields.Header): fields.Reader {
  const clients = new Map<string, OldClient>();
  const keys = new Map<string, OldKey>();
  const shared = new Map<string, OldShared>();
  const addKey = (old: OldKey): void => void keys.set(old.keyId, old);
  const addShared = ([keyId, value]: [string, unknown], inJournal: boolean): void => {
    const known = sharedIn(value, inJournal);
    if (known) shared.set(keyId, known);
    else shared.delete(keyId);
  };
  return {
    lists: version === 1 ? ["clients"] : ["clients", "keys", "ledger"],
    add(list, json, path): void {
      if (list === "ledger") return addShared(ledgerEntry(json, path), false);
      if (list === "keys") return addKey(key(json, path));
      const old = client(json, path);
      fields.addClient(clients, version === 1 ? fromFormat1(old, savedAt) : old);
    },
    replay(json, path): void {
      const change = entry(json, path);
      if (change.key) addKey(change.key);
      if (change.ledger) addShared(change.ledger, true);
      if (change.client === undefined) return;
      const { name, life, sameSecret } = change.client;
      const before = clients.get(name);
      shape.expect(before !== undefined, path, "about a client of the snapshot");
      const whole = sameSecret && life !== "removed" && before.life !== "removed"
        ? fields.withSecretOf(before.life, life)
        : life;
      clients.set(name, { ...before, life: whole });
    },
    finish: () => migrate([...clients.values()], savedAt, [...keys.values()], shared),
  };
}
