/** Carries one client's saved life over to its section as the configuration has it now. */
import type { ClientRecord, History, Standing } from "../clients/record.ts";
import {
  type ClientConfig,
  differences,
  type Override,
  type Settings,
} from "../clients/settings.ts";
import { afterGap, outranks, readmitted, shifted } from "../clients/standing.ts";
import type { SavedClient, SavedLife } from "./saved.ts";
import { openSecret } from "./sealed-secret.ts";

export type Moment = {
  readonly now: number;
  /** The server has been down since the state was saved. */
  readonly restart: boolean;
};

export type Living = Omit<SavedClient, "life"> & { readonly life: SavedLife };

export function isLiving(client: SavedClient): client is Living {
  return client.life !== "removed";
}

/** Editing `enabled` to true is the one way by which the configuration lifts a lock-out. */
export function liftedBy(config: ClientConfig, { name, configured }: SavedClient): boolean {
  return config.enabled && !configured.enabled && config.name === name;
}

/** A setting that was edited wins. Otherwise the run-time value stays. */
function settingsOf({ settings }: ClientConfig, { configured, life }: Living): Settings {
  if (Object.keys(life.settings).length === 0) return settings;
  return { ...settings, ...life.settings, ...differences(configured.settings, settings) };
}

function secretOf(
  config: ClientConfig,
  { name, life }: Living,
): Pick<ClientRecord, "secret" | "closedSecret"> {
  const { sealedSecret: text, sealedFor = name, importedSecret } = life;
  if (importedSecret !== undefined) {
    return { closedSecret: { kind: "imported", text: importedSecret } };
  }
  if (text === undefined) return {};
  const secret = openSecret(text, { name: sealedFor, secret: config.secret });
  return secret ? { secret } : { closedSecret: { kind: "sealed", text, name: sealedFor } };
}

function standingOf(
  config: ClientConfig,
  saved: Living,
  timeout: number,
  savedAt: number,
  { now, restart }: Moment,
): [Standing, History] {
  const { configured: before, life, absentSince } = saved;
  const { history } = life;
  const lockOut = life.lockOut && { enabled: false, ...life.lockOut } as const;
  if (lockOut && liftedBy(config, saved)) {
    return [{ enabled: true, expires: now + timeout }, { ...history, ...readmitted(history, now) }];
  }
  if (!config.enabled && before.enabled && outranks("config", lockOut)) {
    return [{ enabled: false, cause: "config", since: now }, history];
  }
  if (lockOut) return [lockOut, history];

  const expires = shifted(life.expires!, life.settings.timeout ?? before.settings.timeout, timeout);
  const edited = expires !== life.expires;
  const absent = absentSince !== undefined;
  if (!restart && !edited && !absent) return [{ enabled: true, expires }, history];
  const gap = {
    leftThen: expires - (absentSince ?? savedAt),
    leftNow: expires - now,
    edited,
    absent,
  };
  const { left, reprieved } = afterGap(gap, history, timeout);
  if (left <= 0) {
    return [{ enabled: false, cause: restart ? "downtime" : "timeout", since: now }, history];
  }
  return [
    { enabled: true, expires: now + left },
    reprieved === history.reprieved ? history : { ...history, reprieved },
  ];
}

export function carry(
  config: ClientConfig,
  saved: Living,
  savedAt: number,
  moment: Moment,
): ClientRecord {
  const settings = settingsOf(config, saved);
  const [standing, history] = standingOf(config, saved, settings.timeout, savedAt, moment);
  return { settings, ...secretOf(config, saved), standing, history };
}

/** Where the server would run `saved` with something else than `config` says. */
export function overridesOf(saved: SavedClient, config: ClientConfig): Override[] {
  if (!isLiving(saved)) return [];
  const names = Object.keys(differences(config.settings, settingsOf(config, saved))) as Override[];
  if (secretOf(config, saved).secret) names.push("secret");
  if (!config.enabled && !saved.configured.enabled && !saved.life.lockOut) names.push("enabled");
  return names;
}
