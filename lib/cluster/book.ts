/** This server's verdicts, which outlive a crash, beside what etcd is known to have. */
import { flag, numberIn, object, oneOf, optional, ShapeError, text } from "../base/shape.ts";
import { type Cause, CAUSES } from "../clients/record.ts";
import type { Ledger } from "../state/ledger.ts";
import { verdictShape } from "./formats.ts";
import type { Entry, Write } from "./gateway.ts";
import { merge, NO_VERDICT, textOf, type Verdict } from "./verdict.ts";

/** A lock-out on this server that the verdict has taken account of. */
export type Held = { readonly name: string; readonly cause: Cause; readonly since: number };

export type Page = {
  readonly verdict: Verdict;
  readonly held?: Held;
  /** The same for an operator's removal. */
  readonly removed?: boolean;
  /** It has a change from this server that etcd has not had. */
  readonly unshared?: boolean;
};

type Stored = { readonly revision: number; readonly exists: boolean; readonly verdict?: Verdict };

const pageShape = object<Page>({
  verdict: verdictShape,
  held: optional(
    object<Held>({ name: text, cause: oneOf(CAUSES), since: numberIn(-Infinity, Infinity) }),
  ),
  removed: optional(flag),
  unshared: optional(flag),
});

const MEMBERSHIP = "membership";
type Membership = { readonly prefix: string; readonly inTouch: boolean };

/** Characters kept of verdicts on keys that this server does not have, but may get. */
const STRANGERS_ROOM: number = 8 * 2 ** 20;
const BLANK: Page = { verdict: NO_VERDICT };

export class Book {
  /** Its last run ended in touch, so the others know of all that it saw. */
  readonly wasInTouch: boolean;

  readonly #pages = new Map<string, Page>();
  readonly #stored = new Map<string, Stored>();
  /** The keys on which etcd lacks something. */
  readonly #behind = new Set<string>();
  #room = STRANGERS_ROOM;
  readonly #ledger: Ledger;
  readonly #prefix: string;

  /** Under another `prefix` than last time, it begins afresh from the server's own lock-outs. */
  constructor(ledger: Ledger, prefix: string) {
    this.#ledger = ledger;
    this.#prefix = prefix;
    const last = ledger.get(MEMBERSHIP) as Membership | undefined;
    this.wasInTouch = last?.prefix === prefix && last.inTouch;
    for (const [key, value] of ledger.entries()) {
      if (key === MEMBERSHIP) continue;
      const page = last?.prefix === prefix ? pageIn(value) : undefined;
      if (page === undefined) ledger.set(key, undefined);
      else this.#pages.set(key, page);
      if (page?.unshared) this.#behind.add(key);
    }
    if (last?.prefix !== prefix) this.noteTouch(false);
  }

  get unshared(): number {
    return this.#behind.size;
  }

  noteTouch(inTouch: boolean): void {
    this.#ledger.set(MEMBERSHIP, { prefix: this.#prefix, inTouch } satisfies Membership);
  }

  pages(): Iterable<[string, Page]> {
    return this.#pages;
  }

  page(key: string): Page {
    return this.#pages.get(key) ?? BLANK;
  }

  note(key: string, news: Partial<Page>): void {
    const page = { ...this.page(key), ...news };
    if (JSON.stringify(page) === JSON.stringify(this.page(key))) return;
    this.#pages.set(key, page);
    this.#ledger.set(key, page);
  }

  /** A change that was made on this server. */
  decide(key: string, verdict: Verdict): void {
    this.note(key, { verdict, unshared: true });
    this.#behind.add(key);
  }

  /** Takes in etcd's `entry`, which holds `verdict` or else nothing of use. */
  learn(key: string, entry: Entry, verdict: Verdict | undefined, isOurs: boolean): void {
    const { revision } = entry;
    if (revision < (this.#stored.get(key)?.revision ?? 0)) return;
    const wanted = isOurs || this.#pages.has(key);
    if (!wanted) this.#room -= key.length + textOf(verdict).length;
    if (!wanted && this.#room < 0) this.#stored.delete(key);
    else this.#stored.set(key, { revision, exists: entry.value !== undefined, verdict });
    if (wanted) this.#compare(key);
  }

  /** The server has been given `key`. */
  open(key: string): void {
    if (this.#stored.has(key)) this.#compare(key);
    // Its verdict may have found no room. A write that fails brings it.
    else if (this.#room < 0) this.#behind.add(key);
  }

  /** A listing begins. */
  forgetEtcd(): void {
    this.#stored.clear();
    this.#room = STRANGERS_ROOM;
  }

  /** The listing is over, so etcd has lost whatever was not in it. */
  listed(): void {
    for (const key of [...this.#pages.keys(), ...this.#behind]) {
      if (!this.#stored.has(key)) this.#compare(key);
    }
  }

  writes(limit: number): Write[] {
    return this.#behind.values().take(limit).map((key) => {
      const stored = this.#stored.get(key);
      const revision = stored?.exists ? stored.revision : 0;
      return { key, revision, value: textOf(this.page(key).verdict) };
    }).toArray();
  }

  #compare(key: string): void {
    const theirs = this.#stored.get(key)?.verdict ?? NO_VERDICT;
    const { verdict: ours, unshared } = this.page(key);
    const verdict = merge(ours, theirs);
    const behind = textOf(verdict) !== textOf(theirs);
    if (behind) this.#behind.add(key);
    else this.#behind.delete(key);
    if (textOf(verdict) !== textOf(ours)) this.note(key, { verdict });
    if (unshared && !behind) this.note(key, { unshared: undefined });
  }
}

/** Without a damaged page, the lock-out that it stood for is shared as a new one. */
function pageIn(value: unknown): Page | undefined {
  try {
    return pageShape(value, "");
  } catch (error) {
    if (!(error instanceof ShapeError)) throw error;
  }
}
