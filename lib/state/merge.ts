/** The rules by which saved state and the configuration become the clients to run with. */
import { CHECK_GRACE } from "../clients/standing.ts";
import { type ClientRecord, firstRecord, type Standing } from "../clients/record.ts";
import type { Member } from "../clients/registry.ts";
import { type ClientConfig, differences, type Settings } from "../clients/settings.ts";
import type { Fleet } from "../config/clients-conf.ts";
import {
  type Configured,
  configuredOf,
  type SavedClient,
  type SavedLife,
  type SavedState,
} from "./format.ts";
import { openSecret } from "./sealed-secret.ts";

export type Moment = {
  readonly now: number;
  /** The server has been down since the state was saved. */
  readonly restart: boolean;
};

export type Merged = {
  readonly members: readonly Member[];
  /** Saved clients that are not run, but must not be forgotten. */
  readonly dormant: readonly SavedClient[];
};

function standingOf(
  config: ClientConfig,
  before: Configured,
  life: SavedLife,
  timeout: number,
  savedAt: number,
  { now, restart }: Moment,
): Standing {
  if (config.enabled && !before.enabled && life.lockOut) {
    return { enabled: true, expires: now + timeout };
  }
  if (life.lockOut) return { enabled: false, ...life.lockOut };
  if (!config.enabled && before.enabled) return { enabled: false, cause: "config", since: now };

  const shift = timeout - (life.settings.timeout ?? before.settings.timeout);
  if (!restart && shift === 0) return { enabled: true, expires: life.expires! };
  // A clock that has been set back since the save gives nobody more time than was left then.
  const left = life.expires! + shift - Math.max(now, savedAt);
  const { lastCheckedOk, lastCheckerStatus } = life.history;
  if (lastCheckedOk === undefined || lastCheckerStatus !== 0) {
    if (left > 0) return { enabled: true, expires: now + left };
    return { enabled: false, cause: restart ? "downtime" : "timeout", since: now };
  }
  // A healthy client needs time for one more check, however little it had left.
  return {
    enabled: true,
    expires: now + (left > Math.min(timeout / 2, CHECK_GRACE) ? left : timeout),
  };
}

function recordOf(
  config: ClientConfig,
  before: Configured,
  life: SavedLife,
  savedAt: number,
  moment: Moment,
): ClientRecord {
  const edited = differences(before.settings, config.settings);
  const settings: Settings = Object.keys(life.settings).length === 0
    ? config.settings
    : { ...config.settings, ...life.settings, ...edited };
  const standing = standingOf(config, before, life, settings.timeout, savedAt, moment);
  return {
    settings,
    secret: life.sealedSecret === undefined ? undefined : openSecret(life.sealedSecret, config),
    standing,
    history: standing.enabled && life.lockOut
      ? { ...life.history, lastEnabled: moment.now, warned: undefined }
      : life.history,
  };
}

export function merge(fleet: Fleet, saved: SavedState | undefined, moment: Moment): Merged {
  const unclaimed = new Map(saved?.clients.map((client) => [client.name, client]));
  const members: Member[] = [];
  const dormant: SavedClient[] = [];
  for (const config of fleet.clients) {
    const { configured: before, life } = unclaimed.get(config.name) ?? {};
    unclaimed.delete(config.name);
    if (life === "removed" && before!.keyId === config.keyId) {
      dormant.push({ name: config.name, configured: configuredOf(config), life });
    } else if (life === undefined || life === "removed") { // A new key makes it a new machine.
      members.push({ config, record: firstRecord(config, moment.now) });
    } else {
      members.push({ config, record: recordOf(config, before!, life, saved!.savedAt, moment) });
    }
  }
  // One start with clients.conf missing must not wipe out every lock-out.
  return { members, dormant: fleet.hasMainFile ? dormant : [...dormant, ...unclaimed.values()] };
}
