/** The values in etcd. Anybody may have written them, so each field is checked and bounded. */
import {
  duration,
  expect,
  flag,
  list,
  numberIn,
  object,
  oneOf,
  optional,
  type Shape,
  ShapeError,
  text,
} from "../base/shape.ts";
import { printable } from "../base/text.ts";
import { type By, CAUSES } from "../clients/record.ts";
import { SERVER_NAME } from "../config/etcd.ts";
import { ID, type Lock, MAX_LIFTED, MAX_LOCKS, type Verdict } from "./verdict.ts";

/** The folders under the prefix: a verdict for each key ID, and each server's latest bulletin. */
export const VERDICTS = "keys/";
export const BULLETINS = "servers/";

export const KEY_ID: RegExp = /^[0-9A-F]{64}$/;
export const MAX_SERVERS = 32;
/** For each list in one bulletin. */
export const MAX_ITEMS = 1000;
export const MAX_VALUE: number = 2 ** 20;
const MAX_LABEL = 100;
const LAST_INSTANT: number = Date.UTC(9999, 0);

/** Times in a bulletin are counted from when it was written. */
export type Seen = { readonly key: string; readonly age: number; readonly unlock?: boolean };
export type Waiting = {
  readonly id: string;
  readonly key: string;
  readonly address: string;
  readonly age: number;
  readonly left: number;
};
export type Answer = Omit<By, "server"> & { readonly id: string; readonly approved: boolean };

/** What a server tells the others, at least once a second. Its lists hold only what is new. */
export type Bulletin = {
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

function matching(pattern: RegExp): Shape<string> {
  return (value, path) => {
    expect(pattern.test(text(value, path)), path, "well formed");
    return value as string;
  };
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

/** `time` as the other servers accept it. */
export function instantOf(time: number): number {
  return Math.min(Math.max(Math.floor(time), 0), LAST_INSTANT);
}

const label: Shape<string> = (value, path) => {
  expect(labelOf(text(value, path)) === value, path, "a short line of text");
  return value as string;
};

const id = matching(ID);
const key = matching(KEY_ID);
const instant = numberIn(0, LAST_INSTANT);
const by = { uid: optional(numberIn(0, 2 ** 32 - 1)), user: optional(label) };
const origin = { ...by, id, server: matching(SERVER_NAME) };

export const verdictShape: Shape<Verdict> = object<Verdict>({
  locks: upTo(
    MAX_LOCKS,
    object<Lock>({ ...origin, cause: oneOf(CAUSES), since: instant, local: optional(flag) }),
  ),
  lifted: upTo(MAX_LIFTED, id),
  enabling: optional(object<NonNullable<Verdict["enabling"]>>(origin)),
});

export const bulletinShape: Shape<Bulletin> = object<Bulletin>({
  run: id,
  session: id,
  at: instant,
  config: matching(/^[0-9a-f]{64}$/),
  clocks: upTo(MAX_SERVERS, object({ session: id, at: instant })),
  seen: upTo(MAX_ITEMS, object<Seen>({ key, age: duration, unlock: optional(flag) })),
  waiting: upTo(
    MAX_ITEMS,
    object<Waiting>({ id, key, address: label, age: duration, left: duration }),
  ),
  ended: upTo(MAX_ITEMS, id),
  answers: upTo(MAX_ITEMS, object<Answer>({ ...by, id, approved: flag })),
});

/** Undefined for whatever does not have the shape. */
export function decoded<T>(shape: Shape<T>, json: string | undefined): T | undefined {
  try {
    return json === undefined || json.length > MAX_VALUE ? undefined : shape(JSON.parse(json), "");
  } catch (error) {
    if (error instanceof SyntaxError || error instanceof ShapeError) return undefined;
    throw error;
  }
}

export function randomId(): string {
  return crypto.getRandomValues(new Uint8Array(12)).toHex();
}

/** Takes the first of `items` out, as many as one bulletin holds. */
export function takeSome<T>(items: Set<T>): T[] {
  const taken = items.values().take(MAX_ITEMS).toArray();
  for (const item of taken) items.delete(item);
  return taken;
}
