/** The values in etcd. Anybody may have written them, so each field is checked and bounded. */
import {
  duration,
  expect,
  flag,
  ifShaped,
  list,
  matching,
  openObject,
  optional,
  type Shape,
  text,
} from "../base/shape.ts";
import { printable } from "../base/text.ts";
import { type By, BY_FIELDS, id, instant, type Records, RECORDS_FIELDS } from "../clients/locks.ts";
import { SERVER_NAME } from "../config/etcd.ts";

/** The folders under the prefix. The first two have a key for each key ID that has any records. */
export const LOCKS = "locks/";
export const LEGACY_LOCKS = "keys/";
export const HEARTBEATS = "servers/";
/** An empty key that is written with every change to the locks, so one look finds any change. */
export const LAST_CHANGE = "last-change";
/** How every key that a server writes begins, in etcd's order. */
export const OUR_KEYS: readonly string[] = [LEGACY_LOCKS, LAST_CHANGE, LOCKS, HEARTBEATS];

export const KEY_ID: RegExp = /^[0-9A-F]{64}$/;
export const MAX_SERVERS = 32;
/** For each list in one heartbeat. */
export const MAX_ITEMS = 1000;
export const MAX_VALUE: number = 2 ** 20;
const MAX_LABEL = 100;

/** In a heartbeat's `clocks`, the session that stands for the writer's own record clock. */
export const RECORD_CLOCK: string = "0".repeat(24);

/** Times in a heartbeat are counted from when it was written. */
export type Seen = {
  readonly key: string;
  readonly age: number;
  readonly unlock?: boolean;
  /** A check has failed since. */
  readonly lost?: boolean;
};
export type Waiting = {
  readonly id: string;
  readonly key: string;
  readonly address: string;
  readonly age: number;
  readonly left: number;
};
export type Answer = Omit<By, "server"> & { readonly id: string; readonly approved: boolean };

/** What a server tells the others. Its lists hold only what is new. */
export type Heartbeat = {
  /** Random for each process. */
  readonly run: string;
  /** Random for each connection to etcd. Whoever sees a new one tells everything again. */
  readonly session: string;
  /** The writer's monotonic clock. */
  readonly at: number;
  readonly config: string;
  /** For each other server, a time that its own monotonic clock has certainly reached. */
  readonly clocks: readonly { readonly session: string; readonly at: number }[];
  readonly seen: readonly Seen[];
  readonly waiting: readonly Waiting[];
  readonly ended: readonly string[];
  readonly answers: readonly Answer[];
};

/** Undefined from a server of release 2.1.0. */
export function recordClockOf({ clocks }: Heartbeat): number | undefined {
  return clocks.find(({ session }) => session === RECORD_CLOCK)?.at;
}

function upTo<T>(limit: number, shape: Shape<T>): Shape<T[]> {
  return (value, path) => {
    expect(Array.isArray(value) && value.length <= limit, path, `a list of up to ${limit}`);
    return list(shape)(value, path);
  };
}

/** `words` as the other servers accept them. */
export function labelOf(words: string): string {
  return printable(words).slice(0, MAX_LABEL).toWellFormed();
}

const label: Shape<string> = (value, path) => {
  expect(labelOf(text(value, path)) === value, path, "a short line of text");
  return value as string;
};

const key = matching(KEY_ID);
const by = { uid: BY_FIELDS.uid, user: optional(label) };

/** Each has the name of its server, and nothing that is unsafe to show. */
export function hasPlainAuthors(records: readonly By[]): boolean {
  return records.every(({ user = "", server }) =>
    labelOf(user) === user && server !== undefined && SERVER_NAME.test(server)
  );
}

const anyRecords = openObject(RECORDS_FIELDS);

export const recordsShape: Shape<Partial<Records>> = (value, path) => {
  const records = anyRecords(value, path);
  expect(hasPlainAuthors([...records.locks ?? [], ...records.lifts ?? []]), path, "from servers");
  return records;
};

function withAuthors(records: Partial<Records>, authorOf: (by: By) => By): Partial<Records> {
  return {
    ...records,
    locks: records.locks?.map((lock) => ({ ...lock, ...authorOf(lock) })),
    lifts: records.lifts?.map((lift) => ({ ...lift, ...authorOf(lift) })),
  };
}

/** In the table, a server's own records name no server. In etcd, all do. */
export function asKnownHere(records: Partial<Records>, self: string): Partial<Records> {
  return withAuthors(records, ({ server }) => ({ server: server === self ? undefined : server }));
}

export function asKnownToOthers(records: Partial<Records>, self: string): Partial<Records> {
  return withAuthors(records, ({ user, server }) => ({
    user: user && labelOf(user),
    server: server !== undefined && SERVER_NAME.test(server) ? server : self,
  }));
}

export const heartbeatShape: Shape<Heartbeat> = openObject<Heartbeat>({
  run: id,
  session: id,
  at: instant,
  config: matching(/^[0-9a-f]{64}$/),
  clocks: upTo(MAX_SERVERS, openObject({ session: id, at: instant })),
  seen: upTo(
    MAX_ITEMS,
    openObject<Seen>({ key, age: duration, unlock: optional(flag), lost: optional(flag) }),
  ),
  waiting: upTo(
    MAX_ITEMS,
    openObject<Waiting>({ id, key, address: label, age: duration, left: duration }),
  ),
  ended: upTo(MAX_ITEMS, id),
  answers: upTo(MAX_ITEMS, openObject<Answer>({ ...by, id, approved: flag })),
});

/** Undefined for whatever does not have the shape. */
export function decoded<T>(shape: Shape<T>, json: string | undefined): T | undefined {
  if (json === undefined || json.length > MAX_VALUE) return undefined;
  return ifShaped((_, path) => shape(JSON.parse(json), path), json);
}

export function randomId(): string {
  return crypto.getRandomValues(new Uint8Array(12)).toHex();
}

/** Takes the first of `items` out, as many as one heartbeat holds. */
export function takeSome<T>(items: Set<T>): T[] {
  const taken = items.values().take(MAX_ITEMS).toArray();
  for (const item of taken) items.delete(item);
  return taken;
}
