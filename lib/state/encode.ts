/** Writes clients.json: a snapshot, with one item a line, and then the lines of its journal. */
import { isoTime } from "../base/time.ts";
import type { Checks } from "../clients/history.ts";
import type { ClockLead } from "../clients/record-clocks.ts";
import type { SavedClient, SavedRecord, SavedRecords, Site } from "./saved.ts";

export const FORMAT_VERSION = 3;

/** How each line of the journal begins, and no part of one can. */
export const JOURNAL_LINE_START = '{"savedAt":';

export type Snapshot = Site & {
  readonly savedAt: number;
  /** Some imported secret has not been opened yet. */
  readonly importing?: boolean;
  readonly clients: Iterable<SavedClient>;
  readonly records: Iterable<SavedRecords>;
  readonly clocks: Iterable<ClockLead>;
};

/** What has become of a client that is in the snapshot. */
export type ClientChange = Pick<SavedClient, "name" | "record" | "removal"> & {
  /** `record` leaves out the secret, which is as it was. */
  readonly sameSecret?: boolean;
};

/** It has one of these. */
export type JournalEntry = {
  readonly client?: ClientChange;
  readonly records?: SavedRecords;
  readonly clock?: ClockLead;
};

function stamp(instant: number | undefined): string | undefined {
  return instant === undefined ? undefined : `${isoTime(instant)}Z`;
}

function stamped(event: { readonly at: number } | undefined): object | undefined {
  return event && { ...event, at: stamp(event.at) };
}

function checksJson({ lastCheckedOk, lastCheck }: Checks): object {
  return { lastCheckedOk: stamp(lastCheckedOk), lastCheck: stamped(lastCheck) };
}

function recordJson(record: SavedRecord | undefined): object | undefined {
  if (record === undefined) return undefined;
  const { standing, history } = record;
  return {
    ...record,
    standing: standing.state === "locked"
      ? { state: "locked", checks: standing.checks && checksJson(standing.checks) }
      : { ...standing, deadline: stamp(Math.round(standing.deadline)) },
    history: {
      ...history,
      created: stamp(history.created),
      lastEnabled: stamp(history.lastEnabled),
      lastCheckedOk: stamp(history.lastCheckedOk),
      lastApprovalRequest: stamp(history.lastApprovalRequest),
      lastCheck: stamped(history.lastCheck),
      lastUnlock: stamped(history.lastUnlock),
      lastRefusal: stamped(history.lastRefusal),
    },
  };
}

function clientJson({ name, configured, absentSince, record, removal }: SavedClient): object {
  return { name, configured, absentSince: stamp(absentSince), record: recordJson(record), removal };
}

function* list<T>(name: string, items: Iterable<T>, json?: (item: T) => object): Generator<string> {
  yield `,"${name}":[`;
  let separator = "\n";
  for (const item of items) {
    yield separator + JSON.stringify(json ? json(item) : item);
    separator = ",\n";
  }
  yield "\n]";
}

/**
 * In pieces. Each item is read only when its turn comes. The records come after the clients, so
 * that they have the lock of a client that is locked out meanwhile.
 */
export function* encodeSnapshot(snapshot: Snapshot): Generator<string> {
  const { port, hasMainFile, clockLead, importing } = snapshot;
  const savedAt = stamp(snapshot.savedAt);
  yield JSON.stringify({
    version: FORMAT_VERSION,
    savedAt,
    port,
    hasMainFile,
    clockLead,
    importing,
  })
    .slice(0, -1);
  yield* list("clients", snapshot.clients, clientJson);
  yield* list("records", snapshot.records);
  yield* list("clocks", snapshot.clocks);
  yield "}\n";
}

/** A line ends after the entry that takes it past this length. Unlocks get a turn between lines. */
const LINE: number = 128 * 1024;

/** At least one line, which with no entries only tells the time. */
export function* encodeJournal(
  savedAt: number,
  entries: Iterable<JournalEntry>,
): Generator<string> {
  const start = `${JOURNAL_LINE_START}"${stamp(savedAt)}","changes":[`;
  let items = "";
  for (const entry of entries) {
    if (items.length > LINE) {
      yield `${start}${items}]}\n`;
      items = "";
    }
    const { client } = entry;
    const json = client ? { client: { ...client, record: recordJson(client.record) } } : entry;
    items += (items && ",") + JSON.stringify(json);
  }
  yield `${start}${items}]}\n`;
}
