/** Reads the items of format 3, which is the one that encode.ts writes. */
import * as shape from "../base/shape.ts";
import { lockShape, RECORDS_FIELDS } from "../clients/locks.ts";
import type { Gap, Sightings } from "../clients/sightings.ts";
import { BASES, type Enabled, HEALTHS, type Unconfirmed } from "../clients/standing.ts";
import type { ClientChange, JournalEntry } from "./encode.ts";
import * as fields from "./fields.ts";
import type { ClockLead } from "../clients/record-clocks.ts";
import type { SavedClient, SavedRecord, SavedRecords, SavedStanding } from "./saved.ts";

const { flag, list, object, oneOf, optional, text, time } = shape;

const { milliseconds } = fields;

const enabled = object<Enabled>({ state: oneOf(HEALTHS), basis: oneOf(BASES), deadline: time });
const unconfirmed = object<Unconfirmed>({ state: oneOf(["unconfirmed"]), deadline: time });
const locked = object<SavedStanding & { state: "locked" }>({
  state: oneOf(["locked"]),
  checks: optional(object(fields.CHECKS_FIELDS)),
});

const standing: shape.Shape<SavedStanding> = (value, path) => {
  const state = (value as Partial<SavedStanding> | null | undefined)?.state;
  return (state === "locked" ? locked : state === "unconfirmed" ? unconfirmed : enabled)(
    value,
    path,
  );
};

const record = optional(object<SavedRecord>({
  ...fields.OVERRIDE_FIELDS,
  standing,
  sightings: optional(object<Sightings>({
    since: milliseconds,
    last: milliseconds,
    unlock: optional(flag),
    gaps: optional(
      list(object<Gap>({ from: milliseconds, to: milliseconds, unlock: optional(flag) })),
    ),
  })),
  history: object(fields.HISTORY_FIELDS),
}));

const removal = optional(lockShape);

const client = object<SavedClient>({
  name: text,
  configured: fields.configured,
  absentSince: optional(time),
  record,
  removal,
});

export const savedRecords: shape.Shape<SavedRecords> = object<SavedRecords>({
  subject: text,
  ...RECORDS_FIELDS,
  unshared: optional(flag),
});

const clock = object<ClockLead>({ server: text, lead: milliseconds });

const entry = object<JournalEntry>({
  client: optional(
    object<ClientChange>({ name: text, record, removal, sameSecret: optional(flag) }),
  ),
  records: optional(savedRecords),
  clock: optional(clock),
});

export function format3Reader(): fields.Reader {
  const clients = new Map<string, SavedClient>();
  const records: SavedRecords[] = [];
  const clocks: ClockLead[] = [];
  return {
    lists: ["clients", "records", "clocks"],
    add(list, json, path): void {
      if (list === "clients") fields.addClient(clients, client(json, path));
      else if (list === "records") records.push(savedRecords(json, path));
      else clocks.push(clock(json, path));
    },
    replay(json, path): void {
      const change = entry(json, path);
      if (change.records) records.push(change.records);
      if (change.clock) clocks.push(change.clock);
      if (change.client === undefined) return;
      const { name, record, removal, sameSecret } = change.client;
      const before = clients.get(name);
      shape.expect(before !== undefined, path, "about a client of the snapshot");
      const whole = sameSecret && record
        ? fields.withSecretOf(before.record ?? {}, record)
        : record;
      clients.set(name, { ...before, record: whole, removal });
    },
    finish: () => ({ clients: [...clients.values()], records, clocks }),
  };
}
