/** What the configuration says of a client. Durations are in milliseconds. */
import { Buffer } from "node:buffer";
import { duration, type Fields, flag, text } from "../base/shape.ts";
import { MINUTE, SECOND } from "../base/time.ts";

/** The part that an operator can also change at run time. */
export type Settings = {
  readonly host: string;
  readonly checker: string;
  readonly timeout: number;
  readonly extendedTimeout: number;
  readonly interval: number;
  readonly approvalDelay: number;
  readonly approvalDuration: number;
  readonly approvedByDefault: boolean;
};

export type SettingName = keyof Settings;

/** Each setting's option in clients.conf. */
export const OPTION_NAMES: Readonly<Record<SettingName, string>> = {
  host: "host",
  checker: "checker",
  timeout: "timeout",
  extendedTimeout: "extended_timeout",
  interval: "interval",
  approvalDelay: "approval_delay",
  approvalDuration: "approval_duration",
  approvedByDefault: "approved_by_default",
};

/** What holds where the configuration says nothing. */
export const DEFAULT_SETTINGS: Settings = {
  host: "",
  checker: "fping -q -- %(host)s",
  timeout: 5 * MINUTE,
  extendedTimeout: 15 * MINUTE,
  interval: 2 * MINUTE,
  approvalDelay: 0,
  approvalDuration: SECOND,
  approvedByDefault: true,
};

/** What can differ from the configuration at run time. `enabled` is a client that it disables. */
export type Override = SettingName | "secret" | "enabled";

export const SETTING_NAMES = Object.keys(OPTION_NAMES) as readonly SettingName[];

export const SETTING_FIELDS: Fields<Settings> = {
  host: text,
  checker: text,
  timeout: duration,
  extendedTimeout: duration,
  interval: duration,
  approvalDelay: duration,
  approvalDuration: duration,
  approvedByDefault: flag,
};

export const MAX_SECRET: number = 8 * 2 ** 20;

export type ClientConfig = {
  readonly name: string;
  /** Upper-case hex, or empty. So is `fingerprint`. */
  readonly keyId: string;
  readonly fingerprint: string;
  readonly secret: Uint8Array;
  readonly enabled: boolean;
  /** Addresses and prefixes. An empty list allows any address. */
  readonly allowFrom: readonly string[];
  /** `ssh_fingerprint`: each is a type, a space, and the key in base64. */
  readonly hostKeys?: readonly string[];
  readonly refuseWhileUp?: boolean;
  readonly settings: Settings;
};

/** Those of `settings` that differ from `base`. */
export function differences(base: Settings, settings: Settings): Partial<Settings> {
  if (base === settings) return {};
  const names = SETTING_NAMES.filter((name) => base[name] !== settings[name]);
  return Object.fromEntries(names.map((name) => [name, settings[name]]));
}

export function sameConfig(a: ClientConfig, b: ClientConfig): boolean {
  if (a === b) return true;
  return a.name === b.name && a.keyId === b.keyId && a.fingerprint === b.fingerprint &&
    a.enabled === b.enabled && !a.refuseWhileUp === !b.refuseWhileUp &&
    `${a.allowFrom}` === `${b.allowFrom}` && `${a.hostKeys}` === `${b.hostKeys}` &&
    SETTING_NAMES.every((name) => a.settings[name] === b.settings[name]) &&
    sameSecret(a.secret, b.secret);
}

export function sameSecret(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}
