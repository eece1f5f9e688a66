/** Turns the Python server's clients.pickle into our saved state. */
import { reasonOf } from "../base/errors.ts";
import { expect, flag, type Shape, ShapeError, text } from "../base/shape.ts";
import { quoted } from "../base/text.ts";
import { MAX_DURATION } from "../base/time.ts";
import { type ClientConfig, differences, type Settings } from "../clients/settings.ts";
import { checkerStatus } from "./fields.ts";
import { readLegacySecret } from "./legacy-secret.ts";
import { migrate, type OldClient, type OldLife } from "./migrate.ts";
import { Datetime, textOf, Timedelta, unpickle } from "./pickle.ts";
import type { Configured, SavedState } from "./saved.ts";

type Dict = ReadonlyMap<unknown, unknown>;
/** Reads one attribute of one client. */
type Attributes = <T>(name: string, shape: Shape<T>) => T;

const dict: Shape<Dict> = (value, path) => {
  expect(value instanceof Map, path, "a dict");
  return value;
};

const string: Shape<string> = (value, path) => text(textOf(value), path);

const duration: Shape<number> = (value, path) => {
  expect(value instanceof Timedelta, path, "a timedelta");
  return Math.min(Math.max(Math.round(value.ms), 0), MAX_DURATION);
};

const time: Shape<number> = (value, path) => {
  expect(value instanceof Datetime && value.instant >= 0, path, "a datetime");
  return value.instant;
};

const timeOrNone: Shape<number | undefined> = (value, path) =>
  value === null || value === undefined ? undefined : time(value, path);

const bytes: Shape<Uint8Array> = (value, path) => {
  expect(value instanceof Uint8Array, path, "bytes");
  return value;
};

function attributesOf(value: unknown, client: string): Attributes {
  const path = `it is damaged: client ${quoted(client)}`;
  const attributes = dict(value, path);
  return (name, shape) => shape(attributes.get(name), `${path}: ${name}`);
}

function settingsOf(get: Attributes): Settings {
  return {
    host: get("host", string),
    checker: get("checker_command", string),
    timeout: get("timeout", duration),
    extendedTimeout: get("extended_timeout", duration),
    interval: get("interval", duration),
    approvalDelay: get("approval_delay", duration),
    approvalDuration: get("approval_duration", duration),
    approvedByDefault: get("approved_by_default", flag),
  };
}

function lifeOf(get: Attributes, configured: Configured, savedAt: number): OldLife {
  const lastEnabled = get("last_enabled", timeOrNone);
  const cause = configured.enabled || lastEnabled !== undefined ? "imported" : "config";
  return {
    settings: differences(configured.settings, settingsOf(get)),
    ...(get("enabled", flag)
      ? { expires: get("expires", time) }
      : { lockOut: { cause, since: savedAt } }),
    history: {
      created: get("created", time),
      lastEnabled,
      lastCheckedOk: get("last_checked_ok", timeOrNone),
      lastCheckerStatus: get("last_checker_status", checkerStatus),
      lastApprovalRequest: get("last_approval_request", timeOrNone),
    },
  };
}

/** Every client's secret is saved, and only opening it shows whether it was set at run time. */
async function importedSecret(get: Attributes, name: string): Promise<string> {
  const encrypted = get("encrypted_secret", bytes);
  await readLegacySecret(encrypted).catch((error) => {
    throw new ShapeError(`the saved secret of ${quoted(name)} is damaged: ${reasonOf(error)}`);
  });
  return encrypted.toBase64();
}

export async function importPickle(
  pickle: Uint8Array,
  savedAt: number,
  configs: readonly ClientConfig[],
  progress?: () => void,
): Promise<SavedState> {
  const top = unpickle(pickle);
  expect(Array.isArray(top) && top.length === 2, "it is damaged: its content", "a pair");
  const lives = dict(top[0], "it is damaged: its first part");
  const configByName = new Map(configs.map((config) => [config.name, config]));
  const clients: OldClient[] = [];

  for (const [key, settings] of dict(top[1], "it is damaged: its second part")) {
    const name = string(key, "it is damaged: a client's name");
    const config = configByName.get(name);
    const was = attributesOf(settings, name);
    const configured: Configured = {
      // Servers before 1.8 had no key IDs.
      keyId: was("key_id", (value, path) => string(value ?? config?.keyId ?? "", path))
        .replace(/\s+/g, ""),
      enabled: was("enabled", flag),
      settings: settingsOf(was),
    };
    if (!lives.has(name)) {
      clients.push({ name, configured, life: "removed" });
      continue;
    }
    const get = attributesOf(lives.get(name), name);
    const life = lifeOf(get, configured, savedAt);
    clients.push({
      name,
      configured,
      life: { ...life, importedSecret: await importedSecret(get, name) },
    });
    progress?.();
  }
  return { savedAt, ...migrate(clients, savedAt) };
}
