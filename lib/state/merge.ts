/**
 * Matches saved clients with sections, at a restart and at a reload alike. A life follows its
 * name, or its key if the name is gone. A lock-out follows both.
 */
import { DAY } from "../base/time.ts";
import { firstRecord } from "../clients/record.ts";
import type { Member } from "../clients/registry.ts";
import type { ClientConfig } from "../clients/settings.ts";
import { healthOf, outranks } from "../clients/standing.ts";
import type { Fleet } from "../config/clients-conf.ts";
import { carry, isLiving, liftedBy, type Living, type Moment } from "./carry.ts";
import { withSavedDefaults } from "./missing-defaults.ts";
import { configuredOf, type KeyLock, type SavedClient, type SavedState } from "./saved.ts";

/** How long a client in good standing is remembered without a section. */
export const KEPT_FOR: number = DAY;

export type Merged = {
  readonly members: readonly Member[];
  /** Saved clients that are not run, but must not be forgotten. */
  readonly dormant: readonly SavedClient[];
  readonly keys: readonly KeyLock[];
  /** The old name of each client that has a new one. */
  readonly renamed: ReadonlyMap<string, string>;
  /** New sections that are not run, because the [DEFAULT] that may guard them is missing. */
  readonly withheld: readonly string[];
};

type Past = Pick<SavedState, "savedAt" | "hasMainFile" | "clients" | "keys">;

const NO_PAST: Past = { savedAt: 0, hasMainFile: false, clients: [], keys: [] };

/** The client that each key was served as: of several, the first. */
function ownersOf({ clients }: Past): Map<string, Living> {
  const owners = new Map<string, Living>();
  for (const client of clients) {
    const { configured: { keyId }, absentSince } = client;
    if (isLiving(client) && absentSince === undefined && !owners.has(keyId)) {
      owners.set(keyId, client);
    }
  }
  return owners;
}

/** A key is locked out if the client that it was last served as is. */
function locksOf({ keys }: Past, owners: ReadonlyMap<string, Living>): Map<string, KeyLock> {
  const locks = new Map(keys.map((lock) => [lock.keyId, lock]));
  for (const [keyId, { name, life: { lockOut } }] of owners) {
    if (lockOut && keyId !== "") locks.set(keyId, { keyId, name, lockOut });
  }
  return locks;
}

/** Takes the saved client of each section out of `unclaimed`. */
function claim(
  configs: readonly ClientConfig[],
  unclaimed: Map<string, SavedClient>,
): (SavedClient | undefined)[] {
  const take = (client: SavedClient | undefined): SavedClient | undefined => {
    if (client) unclaimed.delete(client.name);
    return client;
  };
  const byName = configs.map(({ name }) => take(unclaimed.get(name)));
  const orphans = Map.groupBy(unclaimed.values(), ({ configured }) => configured.keyId);
  orphans.delete("");
  return configs.map(({ keyId }, at) => byName[at] ?? take(orphans.get(keyId)?.shift()));
}

/**
 * What is kept of a client whose section is gone, which may only have been half written. Without
 * `keepsKey`, it is remembered by its name alone.
 */
function absentee(client: Living, keepsKey: boolean, savedAt: number, now: number): Living {
  const { name, life, absentSince = savedAt } = client;
  const configured = keepsKey ? client.configured : { ...client.configured, keyId: "" };
  const overdue = client.absentSince !== undefined && healthOf(life.history) === "failing" &&
    life.expires !== undefined && life.expires <= now;
  const lockOut = { cause: "timeout", since: life.expires! } as const;
  return {
    name,
    configured,
    absentSince,
    life: overdue ? { ...life, expires: undefined, lockOut } : life,
  };
}

function isWorthKeeping({ life, absentSince }: SavedClient, now: number): boolean {
  return life !== "removed" && (absentSince === undefined || now - absentSince < KEPT_FOR ||
    life.lockOut !== undefined || healthOf(life.history) === "failing");
}

export function merge(fleet: Fleet, past: Past = NO_PAST, moment: Moment): Merged {
  const { now } = moment;
  const owners = ownersOf(past);
  const locks = locksOf(past, owners);
  const unclaimed = new Map(past.clients.map((client) => [client.name, client]));
  const claimed = claim(fleet.clients, unclaimed);
  const defaultsMissing = !fleet.hasMainFile && past.hasMainFile === true;
  const members: Member[] = [];
  const dormant: SavedClient[] = [];
  const renamed = new Map<string, string>();
  const withheld: string[] = [];

  for (const [at, written] of fleet.clients.entries()) {
    const { name, keyId } = written;
    const saved = claimed[at];
    const sameKey = saved?.configured.keyId === keyId;
    const living = saved && isLiving(saved) ? saved : undefined;
    // A new key makes a removed client a new machine.
    if (saved && !living && sameKey) {
      dormant.push({ name, configured: configuredOf(written), life: "removed" });
      continue;
    }
    if (defaultsMissing && !living) {
      withheld.push(name);
      continue;
    }
    const config = defaultsMissing ? withSavedDefaults(written, living!.configured) : written;
    let record = living ? carry(config, living, past.savedAt, moment) : firstRecord(config, now);
    if (living && living.name !== name) renamed.set(name, living.name);

    // The first section with a key is the one that it is served as, so that takes on its lock-out.
    const lock = locks.get(keyId);
    locks.delete(keyId);
    const lifted = living && sameKey && liftedBy(config, living);
    const own = record.standing.enabled ? undefined : record.standing;
    if (lock && !lifted && outranks(lock.lockOut.cause, own)) {
      record = { ...record, standing: { enabled: false, ...lock.lockOut } };
    }
    members.push({ config, record });
  }

  // With a file missing or unreadable, nothing says who has been deleted.
  const whole = fleet.skipped.length === 0 && (fleet.hasMainFile || past.hasMainFile === false);
  const served = new Set(unclaimed.size === 0 ? [] : members.map(({ config }) => config.keyId));
  for (const client of unclaimed.values()) {
    if (whole && !isWorthKeeping(client, now)) continue;
    const { configured: { keyId }, absentSince } = client;
    // A section speaks for its key only if it was the last that the key was served as.
    const keepsKey = !served.has(keyId) &&
      (absentSince !== undefined || owners.get(keyId) === client);
    dormant.push(isLiving(client) ? absentee(client, keepsKey, past.savedAt, now) : client);
  }
  return { members, dormant, keys: [...locks.values()], renamed, withheld };
}
