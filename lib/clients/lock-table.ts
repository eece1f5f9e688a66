/** The one table of locks. A client is locked out if, and only if, a lock in it holds the client. */
import {
  type By,
  firstId,
  idAfter,
  instantOf,
  type Lift,
  type LiftReason,
  type Lock,
  mergeRecords,
  NO_RECORDS,
  type Records,
  strongestFirst,
} from "./locks.ts";

/** A section, as far as locks care. */
export type Identity = {
  readonly name: string;
  readonly keyId: string;
  /** An earlier section has the same key, so the key is not served as this one. */
  readonly shadowed?: boolean;
};

/** What records are filed under: a key ID, or `name:NAME` for a section with no key of its own. */
export type Subject = string;

const BY_NAME = "name:";

export function subjectOf({ name, keyId, shadowed }: Identity): Subject {
  return keyId === "" || shadowed ? BY_NAME + name : keyId;
}

export function isSameIdentity(a: Identity, b: Identity): boolean {
  return a.name === b.name && a.keyId === b.keyId && !a.shadowed === !b.shadowed;
}

/** Empty for a subject that is a name. */
export function keyIdOf(subject: Subject): string {
  return subject.startsWith(BY_NAME) ? "" : subject;
}

/** Undefined for a subject that is a key. */
export function nameOf(subject: Subject): string | undefined {
  return subject.startsWith(BY_NAME) ? subject.slice(BY_NAME.length) : undefined;
}

/** A lock with the subject that it is filed under. */
export type Filed = { readonly subject: Subject; readonly lock: Lock };

export type Move = { readonly from: Identity; readonly to: Identity };

/** Hears of each change, and whether etcd was its source. */
export type TableListener = (subject: Subject, before: Records, received: boolean) => void;

export const holdsHere = ({ local, server }: Lock): boolean => !local || server === undefined;

/**
 * The names that a lock holds, whatever their keys. An operator who disables a name means that
 * machine, whichever key another server has for it.
 */
function namesHeldBy(subject: Subject, { cause, keyOnly, name }: Lock): string[] {
  const filedUnder = nameOf(subject);
  const names = filedUnder === undefined ? [] : [filedUnder];
  return cause === "operator" && !keyOnly ? [...names, name] : names;
}

const RANDOM: Uint8Array<ArrayBuffer> = new Uint8Array(6);

export function newId(): string {
  return firstId(crypto.getRandomValues(RANDOM).toHex());
}

export class LockTable {
  readonly #records = new Map<Subject, Records>();
  /** For each name, the subjects whose locks may hold a section of that name, whatever its key. */
  readonly #byName = new Map<string, Subject[]>();
  /** For each subject, the last lock of each series that this run has begun. */
  readonly #lastMade = new Map<Subject, Lock[]>();
  readonly #listeners: TableListener[] = [];
  readonly #clockLead: () => number;

  /** `clockLead` tells how far the record clock is ahead of the wall clock. */
  constructor(clockLead: () => number = () => 0) {
    this.#clockLead = clockLead;
  }

  listen(listener: TableListener): void {
    this.#listeners.push(listener);
  }

  get isEmpty(): boolean {
    return this.#records.size === 0;
  }

  get(subject: Subject): Records {
    return this.#records.get(subject) ?? NO_RECORDS;
  }

  entries(): MapIterator<[Subject, Records]> {
    return this.#records.entries();
  }

  /** The locks that hold a section, the strongest first. */
  locksOn(identity: Identity): Lock[] {
    if (this.isEmpty) return [];
    return this.filedOn(identity).map(({ lock }) => lock).filter(holdsHere).sort(strongestFirst);
  }

  /** The same with where they are filed, and with those that hold only on another server. */
  filedOn({ name, keyId, shadowed }: Identity): Filed[] {
    const filed: Filed[] = [];
    for (const lock of this.get(keyId).locks) {
      if (!shadowed || lock.cause === "operator") filed.push({ subject: keyId, lock });
    }
    for (const subject of this.#byName.get(name) ?? []) {
      if (subject === keyId) continue;
      for (const lock of this.get(subject).locks) {
        if (namesHeldBy(subject, lock).includes(name)) filed.push({ subject, lock });
      }
    }
    return filed;
  }

  /** This and the lifts take their times on the wall clock. */
  lock(subject: Subject, lock: Omit<Lock, "id" | "keyOnly">): Lock {
    const { name, cause, since, uid, user, server, missed, local, note } = lock;
    const earlier = this.#lastMade.get(subject) ?? [];
    const last = earlier.find((each) => each.cause === cause && each.name === name);
    const made: Lock = {
      id: last === undefined ? newId() : idAfter(last.id),
      name,
      cause,
      since: instantOf(since),
      uid,
      user,
      server,
      missed: missed && { ...missed, at: instantOf(missed.at + this.#clockLead()) },
      local,
      note,
    };
    this.#lastMade.set(subject, earlier.filter((each) => each !== last).concat(made));
    this.merge(subject, { locks: [made] });
    return made;
  }

  lift(subject: Subject, locks: readonly Lock[], reason: LiftReason, by: By, at: number): void {
    if (locks.length === 0) return;
    const known = Math.max(0, ...this.get(subject).lifts.map(({ serial }) => serial));
    const lift: Lift = {
      reason,
      ids: locks.map(({ id }) => id),
      at: instantOf(at + this.#clockLead()),
      serial: Math.min(known + 1, Number.MAX_SAFE_INTEGER),
      uid: by.uid,
      user: by.user,
    };
    this.merge(subject, { lifts: [lift] });
  }

  /** Lifts those of a section's locks that are `chosen`. A key that it no longer has stays locked. */
  liftFrom(
    identity: Identity,
    chosen: (lock: Lock) => boolean,
    reason: LiftReason,
    by: By,
    at: number,
  ): void {
    const filed = this.filedOn(identity).filter(({ lock }) => chosen(lock));
    for (const [subject, group] of Map.groupBy(filed, ({ subject }) => subject)) {
      const locks = group.map(({ lock }) => lock);
      if (subject === identity.keyId || keyIdOf(subject) === "") {
        this.lift(subject, locks, reason, by, at);
      } else this.merge(subject, { locks: locks.map((lock) => ({ ...lock, keyOnly: true })) });
    }
  }

  /**
   * Sections have got another name or key, and what held each goes on holding it. The copies keep
   * their ids, so that one lift ends them on servers that get the edit at different times.
   */
  copy(moves: readonly Move[]): void {
    // All are read first, since one section may have been given the old key of another.
    const copies = moves.map(({ from, to }) => {
      const onNewKey = this.get(to.keyId).locks;
      const holdAnyway = this.locksOn(to).filter((lock) => onNewKey.includes(lock));
      const onName = this.get(BY_NAME + from.name).locks;
      // No other server has a lock that is filed under a name, so on a key it is a new one.
      const isNew = (lock: Lock): boolean => onName.includes(lock) && subjectOf(to) === to.keyId;
      const locks = this.locksOn(from).filter((lock) => !holdAnyway.includes(lock))
        .map((lock) => ({ ...lock, name: to.name, id: isNew(lock) ? newId() : lock.id }));
      return { subject: subjectOf(to), locks, proved: this.get(subjectOf(from)).proved };
    });
    for (const { subject, ...records } of copies) this.merge(subject, records);
  }

  /** `received` says that the records have come from etcd. */
  merge(subject: Subject, records: Partial<Records>, received: boolean = false): void {
    const before = this.get(subject);
    const after = mergeRecords(before, records);
    if (after === before) return;
    this.#records.set(subject, after);
    if (after.locks !== before.locks) this.#index(subject, before.locks, after.locks);
    for (const listener of this.#listeners) listener(subject, before, received);
  }

  #index(subject: Subject, before: readonly Lock[], after: readonly Lock[]): void {
    for (const lock of before) {
      for (const name of namesHeldBy(subject, lock)) {
        const others = this.#byName.get(name)?.filter((other) => other !== subject) ?? [];
        if (others.length > 0) this.#byName.set(name, others);
        else this.#byName.delete(name);
      }
    }
    for (const lock of after) {
      for (const name of namesHeldBy(subject, lock)) {
        const subjects = this.#byName.get(name) ?? [];
        if (!subjects.includes(subject)) this.#byName.set(name, subjects.concat(subject));
      }
    }
  }
}
