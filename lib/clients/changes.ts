/** Puts a change to a client into words, for the log, the audit trail and a reload's report. */
import { quoted } from "../base/text.ts";
import { spokenDuration } from "../base/time.ts";
import {
  type ClientConfig,
  OPTION_NAMES,
  SETTING_NAMES,
  type SettingName,
  type Settings,
} from "./settings.ts";

function spoken(value: Settings[SettingName]): string {
  if (typeof value === "string") return quoted(value, 200);
  return typeof value === "number" ? spokenDuration(value) : String(value);
}

export function settingChanges(before: Settings, after: Settings): string[] {
  return SETTING_NAMES.filter((name) => before[name] !== after[name])
    .map((name) => `${OPTION_NAMES[name]}: ${spoken(before[name])} -> ${spoken(after[name])}`);
}

/** Changes to what only the configuration can set. */
export function identityChanges(before: ClientConfig, after: ClientConfig): string[] {
  const texts = (config: ClientConfig): [string, string][] => [
    ["key_id", config.keyId],
    ["fingerprint", config.fingerprint],
    ["allow_from", config.allowFrom.join(", ")],
    ["ssh_fingerprint", config.hostKeys?.join(", ") ?? ""],
    ["refuse_while_up", String(config.refuseWhileUp ?? false)],
  ];
  const old = new Map(texts(before));
  return texts(after).filter(([name, text]) => old.get(name) !== text)
    .map(([name, text]) => `${name}: ${spoken(old.get(name)!)} -> ${spoken(text)}`);
}
