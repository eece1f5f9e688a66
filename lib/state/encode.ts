/** Writes clients.json: a snapshot, with one item a line, and then the lines of its journal. */
import { isoTime } from "../base/time.ts";
import type { KeyLock, SavedClient, SavedLife, SavedLockOut, Site } from "./saved.ts";

export const FORMAT_VERSION = 2;

/** In the ledger of a journal line, a key without a value has been deleted. */
export type LedgerEntry = readonly [string, unknown?];

export type Snapshot = Site & {
  readonly savedAt: number;
  /** Some imported secret has not been opened yet. */
  readonly importing?: boolean;
  readonly clients: Iterable<SavedClient>;
  readonly keys: Iterable<KeyLock>;
  readonly ledger: Iterable<LedgerEntry>;
};

/** The new life of a client that is in the snapshot. */
export type LifeChange = {
  readonly name: string;
  readonly life: SavedLife | "removed";
  /** `life` leaves out the secret, which is as it was. */
  readonly sameSecret?: boolean;
};

export type Change =
  | { readonly client: LifeChange }
  | { readonly key: KeyLock }
  | { readonly ledger: LedgerEntry };

function stamp(instant: number | undefined): string | undefined {
  return instant === undefined ? undefined : `${isoTime(instant)}Z`;
}

function lockOutJson(lockOut: SavedLockOut | undefined): object | undefined {
  return lockOut && { ...lockOut, since: stamp(lockOut.since) };
}

function lifeJson(life: SavedClient["life"]): object | string {
  if (life === "removed") return life;
  const { history } = life;
  const stamped = (event?: { readonly at: number }): object | undefined =>
    event && { ...event, at: stamp(event.at) };
  return {
    ...life,
    expires: stamp(life.expires),
    lockOut: lockOutJson(life.lockOut),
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

function clientJson({ name, configured, life, absentSince }: SavedClient): object {
  return { name, configured, life: lifeJson(life), absentSince: stamp(absentSince) };
}

function keyJson(key: KeyLock): object {
  return { ...key, lockOut: lockOutJson(key.lockOut) };
}

function* list<T>(name: string, items: Iterable<T>, json: (item: T) => unknown): Generator<string> {
  yield `,"${name}":[`;
  let separator = "\n";
  for (const item of items) {
    yield separator + JSON.stringify(json(item));
    separator = ",\n";
  }
  yield "\n]";
}

/** In pieces. Each item is read only when its turn comes. */
export function* encodeSnapshot(snapshot: Snapshot): Generator<string> {
  const { port, hasMainFile, importing } = snapshot;
  const savedAt = stamp(snapshot.savedAt);
  yield JSON.stringify({ version: FORMAT_VERSION, savedAt, port, hasMainFile, importing })
    .slice(0, -1);
  yield* list("clients", snapshot.clients, clientJson);
  yield* list("keys", snapshot.keys, keyJson);
  yield* list("ledger", snapshot.ledger, (entry) => entry);
  yield "}\n";
}

/** A line ends after the change that takes it past this length. Unlocks get a turn between lines. */
const LINE: number = 128 * 1024;

/** At least one line, which with no changes only tells the time. */
export function* encodeJournal(savedAt: number, changes: Iterable<Change>): Generator<string> {
  const start = `{"savedAt":"${stamp(savedAt)}","changes":[`;
  let items = "";
  for (const change of changes) {
    if (items.length > LINE) {
      yield `${start}${items}]}\n`;
      items = "";
    }
    const json = "client" in change
      ? { client: { ...change.client, life: lifeJson(change.client.life) } }
      : "key" in change
      ? { key: keyJson(change.key) }
      : change;
    items += (items && ",") + JSON.stringify(json);
  }
  yield `${start}${items}]}\n`;
}
