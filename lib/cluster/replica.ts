/** Keeps the table of locks and its copy in etcd alike. It decides nothing about any lock. */
import type { LockOuts } from "../clients/lock-outs.ts";
import { mergeRecords, NO_RECORDS, recordsJson } from "../clients/locks.ts";
import type { Store } from "../state/store.ts";
import {
  asKnownHere,
  asKnownToOthers,
  decoded,
  KEY_ID,
  MAX_VALUE,
  recordsShape,
} from "./formats.ts";
import type { Entry, Write } from "./gateway.ts";

/** The revision at which each key of one folder was last seen in etcd. */
export class Revisions {
  readonly #seen = new Map<string, number>();
  readonly #deleted = new Set<string>();

  has(key: string): boolean {
    return this.#seen.has(key);
  }

  /** False for an entry that is older than one that has been seen. */
  see(key: string, { revision, value }: Entry): boolean {
    if (revision < (this.#seen.get(key) ?? 0)) return false;
    this.#seen.set(key, revision);
    if (value === undefined) this.#deleted.add(key);
    else this.#deleted.delete(key);
    return true;
  }

  /** What a write of the key is to expect. */
  expected(key: string): number {
    return this.#deleted.has(key) ? 0 : this.#seen.get(key) ?? 0;
  }

  clear(): void {
    this.#seen.clear();
    this.#deleted.clear();
  }
}

export class Replica {
  /** The keys on which etcd lacks something. */
  readonly #behind = new Set<string>();
  readonly #revisions = new Revisions();

  constructor(readonly self: string, readonly lockOuts: LockOuts, readonly store: Store) {
    const fallBehind = (key: string): void => void (KEY_ID.test(key) && this.#behind.add(key));
    store.unshared.forEach(fallBehind);
    lockOuts.table.listen(fallBehind);
  }

  get unshared(): number {
    return this.#behind.size;
  }

  beginListing(): void {
    this.#revisions.clear();
  }

  /** etcd has lost whatever was not in the listing. */
  endListing(): void {
    for (const [key] of this.lockOuts.table.entries()) {
      if (KEY_ID.test(key) && !this.#revisions.has(key)) this.#behind.add(key);
    }
  }

  /** Returns whether the entry's value, if it has one, was understood. */
  take(key: string, entry: Entry): boolean {
    const given = decoded(recordsShape, entry.value);
    const theirs = mergeRecords(NO_RECORDS, given ? asKnownHere(given, this.self) : {});
    this.lockOuts.receive(key, theirs);
    if (this.#revisions.see(key, entry)) {
      if (mergeRecords(theirs, this.lockOuts.table.get(key)) !== theirs) this.#behind.add(key);
      else {
        this.#behind.delete(key);
        this.store.markShared(key);
      }
    }
    return given !== undefined || entry.value === undefined;
  }

  *writes(): Generator<Write> {
    for (const key of this.#behind) {
      const records = asKnownToOthers(recordsJson(this.lockOuts.table.get(key)), this.self);
      const value = JSON.stringify(records);
      // Nobody would read it. It stays counted as unshared, and does not hold up the rest.
      if (value.length <= MAX_VALUE) yield { key, revision: this.#revisions.expected(key), value };
    }
  }
}
