/**
 * Works out the clients from the configuration and the saved state, at a start and at a reload
 * alike. It adds to the table the locks and the lifts that the edits call for, and no others.
 */
import {
  type Identity,
  isSameIdentity,
  type LockTable,
  type Move,
  subjectOf,
} from "../clients/lock-table.ts";
import { type By, hostKeyId, isTimeOut, type Lock } from "../clients/locks.ts";
import { type ClientRecord, firstRecord } from "../clients/record.ts";
import type { ClientData } from "../clients/registry.ts";
import { isFailing, isMissing } from "../clients/standing.ts";
import type { Fleet } from "../config/clients-conf.ts";
import { passableProof } from "../config/ssh-proof.ts";
import { type Former, KEPT_FOR, match, type Past, type Section } from "./match.ts";
import { type Moment, restoreRecord, savedTimeout } from "./restore.ts";
import { isKept, type KeptClient, type SavedClient } from "./saved.ts";

export type Merged = {
  readonly clients: readonly ClientData[];
  /** Saved clients that are not run, but must not be forgotten. */
  readonly dormant: readonly SavedClient[];
  /** The old name of each client that has a new one. */
  readonly renamed: ReadonlyMap<string, string>;
  /** Sections whose `enabled` was edited to true. */
  readonly editedToEnabled: readonly string[];
  readonly withheld: readonly string[];
};

/** The section was running under this name, so what happens to it now is reported. */
function continues({ config, former }: Section): boolean {
  return former?.saved.name === config.name && former.saved.absentSince === undefined;
}

/** It has another key, or has begun or ceased to be the section that its key is served as. */
function hasMoved({ former, identity }: Section): boolean {
  return former !== undefined && subjectOf(former.identity) !== subjectOf(identity);
}

/** A machine whose checks were failing gains no time by losing its section, or by a new key. */
function lockIfOverdue(table: LockTable, { saved, identity }: Former, moment: Moment): void {
  const { standing } = saved.record;
  if (!("basis" in standing) || !isMissing(standing) || standing.deadline > moment.now) return;
  if (table.locksOn(identity).length > 0) return;
  table.lock(subjectOf(identity), {
    name: saved.name,
    cause: moment.restart && saved.absentSince === undefined ? "downtime" : "timeout",
    since: standing.deadline,
    // Without a section, the server took no notice of what other servers saw.
    missed: { at: standing.deadline, timeout: savedTimeout(saved), isolated: true },
  });
}

function isEditedTo(enabled: boolean, { config, former }: Section): boolean {
  return config.enabled === enabled && (former?.saved.configured.enabled ?? true) !== enabled;
}

/**
 * The ids of the locks that `enabled = False` has put on the section, here and on other servers.
 * If this server's own has been lifted already, there are none: the edit to true has come late, and
 * any lock that holds now was made after it.
 */
function locksOfEdit(table: LockTable, { identity }: Former): string[] {
  const locks = table.filedOn(identity).map(({ lock }) => lock)
    .filter(({ cause }) => cause === "config");
  return locks.some(({ server }) => server === undefined) ? locks.map(({ id }) => id) : [];
}

/** Format 2 saved that a client had passed the SSH proof, but not with which host keys. */
function migrateProof(table: LockTable, { config, identity }: Section, saved: KeptClient): void {
  const checkers = [saved.record.settings.checker ?? "", saved.configured.settings.checker, "@ssh"];
  const keys = checkers.flatMap((checker) => passableProof(checker, config.hostKeys)?.keys ?? []);
  table.merge(subjectOf(identity), { proved: keys.map(hostKeyId) });
}

function recordOf(section: Section, lock: Lock | undefined, moment: Moment): ClientRecord {
  const { config, former } = section;
  let record = former
    ? restoreRecord(config, former.saved, moment)
    : firstRecord(config.settings, moment.now);
  // Its sightings say nothing of a key that it did not stand for.
  if (hasMoved(section)) record = { ...record, sightings: undefined };
  if (lock === undefined) return record;
  const saved = former?.saved.record.standing;
  const checks = saved?.state === "locked" ? saved.checks : undefined;
  const neverEnabled = former === undefined && !config.enabled;
  const history = neverEnabled ? { ...record.history, lastEnabled: undefined } : record.history;
  return { ...record, history, standing: { state: "locked", lock, checks } };
}

function isWorthKeeping(table: LockTable, former: Former<SavedClient>, now: number): boolean {
  const { saved: { record, absentSince = now }, identity } = former;
  return record !== undefined && (now - absentSince < KEPT_FOR || isFailing(record.standing) ||
    table.locksOn(identity).length > 0);
}

export function merge(fleet: Fleet, past: Past, table: LockTable, moment: Moment, by: By): Merged {
  const { now, savedAt } = moment;
  const { sections, removed, absent, withheld } = match(fleet, past);
  // The registry reports what has become of these, by comparing.
  const lockedBefore = new Map<Section, Lock>();
  const moves: Move[] = [];
  const renamed = new Map<string, string>();

  for (const section of sections) {
    const { former, identity } = section;
    if (former === undefined) continue;
    if (!isSameIdentity(former.identity, identity)) {
      moves.push({ from: former.identity, to: identity });
    }
    if (hasMoved(section) || !continues(section)) lockIfOverdue(table, former, moment);
    if (former.saved.name !== identity.name) renamed.set(identity.name, former.saved.name);
    // A time-out that it had not obeyed may have been refuted.
    const [lock] = table.locksOn(former.identity);
    if (lock && (!isTimeOut(lock) || former.saved.record.standing.state === "locked")) {
      lockedBefore.set(section, lock);
    }
  }

  // With a file missing or unreadable, nothing says who has been deleted.
  const whole = fleet.skipped.length === 0 && (fleet.hasMainFile || past.hasMainFile === false);
  const served = new Set(absent.length === 0 ? [] : sections.map(({ config }) => config.keyId));
  const dormant = [...removed];
  for (const { saved, identity } of absent) {
    if (isKept(saved)) lockIfOverdue(table, { saved, identity }, moment);
    if (whole && !isWorthKeeping(table, { saved, identity }, now)) continue;
    if (!isKept(saved)) {
      dormant.push(saved);
      continue;
    }
    // If its key is served as another section, it is remembered by its name alone.
    const keyId = identity.shadowed || served.has(identity.keyId) ? "" : identity.keyId;
    const to: Identity = { name: saved.name, keyId };
    if (!isSameIdentity(identity, to)) moves.push({ from: identity, to });
    const absentSince = saved.absentSince ?? savedAt;
    dormant.push({ ...saved, configured: { ...saved.configured, keyId }, absentSince });
  }
  // Which locks an edit lifts is settled before any other section's can come along with a new key.
  const lifts = sections
    .filter((section) => isEditedTo(true, section) && !renamed.has(section.config.name))
    .map(({ identity, former }) => ({ identity, ids: locksOfEdit(table, former!) }));
  table.copy(moves);
  for (const { identity, ids } of lifts) {
    table.liftFrom(identity, ({ id }) => ids.includes(id), "config", by, now);
  }
  for (const section of sections) {
    const { former, identity, config: { name } } = section;
    if (former?.saved.record.history.proven) migrateProof(table, section, former.saved);
    if (!isEditedTo(false, section)) continue;
    // A new section says nothing against a machine that other servers may have running.
    const local = former === undefined || undefined;
    table.lock(subjectOf(identity), { name, cause: "config", since: now, uid: by.uid, local });
  }

  const editedToEnabled = lifts.map(({ identity }) => identity.name);
  const clients = sections.map((section) => {
    const lock = continues(section)
      ? lockedBefore.get(section)
      : table.locksOn(section.identity)[0];
    return { config: section.config, record: recordOf(section, lock, moment) };
  });
  return { clients, dormant, renamed, editedToEnabled, withheld };
}
