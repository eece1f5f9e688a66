/** Makes one saved client's record fit its section as the configuration has it now. */
import { RETRY_AFTER_FAILED_START, timeForCheck } from "../clients/check-timing.ts";
import type { LockTable } from "../clients/lock-table.ts";
import type { ClientRecord, RunTimeSecret } from "../clients/record.ts";
import {
  type ClientConfig,
  differences,
  type Override,
  type Settings,
} from "../clients/settings.ts";
import { next, type Standing } from "../clients/standing.ts";
import type { KeptClient } from "./saved.ts";
import { openSecret } from "./sealed-secret.ts";

export type Moment = {
  readonly now: number;
  /** When the server last ran, which at a reload is now. */
  readonly savedAt: number;
  readonly restart: boolean;
};

/** A setting that was edited wins. Otherwise the run-time value stays. */
function settingsOf({ settings }: ClientConfig, { configured, record }: KeptClient): Settings {
  if (Object.keys(record.settings).length === 0) return settings;
  return { ...settings, ...record.settings, ...differences(configured.settings, settings) };
}

function secretOf(config: ClientConfig, { name, record }: KeptClient): RunTimeSecret {
  const { sealedSecret: text, sealedFor = name, importedSecret } = record;
  if (importedSecret !== undefined) {
    return { closedSecret: { kind: "imported", text: importedSecret } };
  }
  if (text === undefined) return {};
  const secret = openSecret(text, { name: sealedFor, secret: config.secret });
  return secret ? { secret } : { closedSecret: { kind: "sealed", text, name: sealedFor } };
}

export function savedTimeout({ record, configured }: KeptClient): number {
  return record.settings.timeout ?? configured.settings.timeout;
}

/** Its standing if no lock holds it. */
function standingOf(saved: KeptClient, settings: Settings, moment: Moment): Standing {
  const { record: { standing, history }, absentSince } = saved;
  const { now, savedAt, restart } = moment;
  const { timeout, extendedTimeout } = settings;
  if (standing.state === "locked") {
    return { state: "good", basis: "enabling", deadline: now + timeout };
  }
  const by = timeout - savedTimeout(saved);
  if (!restart && by === 0 && absentSince === undefined) return standing;
  const terms = { now, timeout, extendedTimeout, checkTime: timeForCheck(history, timeout) };
  // An edit that leaves too little time is made up for like an outage.
  const edited = next(standing, { type: "timeout_changed", by }, terms);
  // If the server could not start its check, the outage began with the last try.
  const lastTry = restart && history.lastCheck?.notStarted ? history.lastCheck.at : savedAt;
  const wasTrying = lastTry < savedAt && savedAt - lastTry < 2 * RETRY_AFTER_FAILED_START;
  const from = absentSince ?? (wasTrying ? lastTry : savedAt);
  return next(edited, { type: "outage", from }, terms);
}

export function restoreRecord(
  config: ClientConfig,
  saved: KeptClient,
  moment: Moment,
): ClientRecord {
  const settings = settingsOf(config, saved);
  const { sightings, history } = saved.record;
  return {
    settings,
    ...secretOf(config, saved),
    standing: standingOf(saved, settings, moment),
    // A wall clock that has been set back may hide a gap.
    sightings: moment.savedAt <= moment.now ? sightings : undefined,
    history: history.proven ? { ...history, proven: undefined } : history,
  };
}

/** Where the server would run `saved` with something else than `config` says. */
export function overridesOf(saved: KeptClient, config: ClientConfig, table: LockTable): Override[] {
  const names = Object.keys(differences(config.settings, settingsOf(config, saved))) as Override[];
  if (secretOf(config, saved).secret) names.push("secret");
  const wasEnabled = table.locksOn(config).length === 0;
  if (!config.enabled && !saved.configured.enabled && wasEnabled) names.push("enabled");
  return names;
}
