/** What one section of clients.conf means. */
import { parsePrefix } from "../base/address.ts";
import { templateFault } from "./checker-template.ts";
import type { ClientConfig } from "../clients/settings.ts";
import { UserError } from "../base/errors.ts";
import { MAX_DURATION } from "../base/time.ts";
import { parseDuration } from "./duration.ts";
import type { Expander } from "./expand.ts";
import type { Option, Options, Section } from "./ini.ts";
import { ConfigError, located, type Warn } from "./problem.ts";
import { decodeSecret, readSecfile } from "./secret.ts";
import { listOf, parseBoolean, parsed, shown } from "./values.ts";

const BUILT_IN: ReadonlyMap<string, string> = new Map([
  ["timeout", "PT5M"],
  ["extended_timeout", "PT15M"],
  ["interval", "PT2M"],
  ["checker", "fping -q -- %%(host)s"],
  ["host", ""],
  ["approval_delay", "PT0S"],
  ["approval_duration", "PT1S"],
  ["approved_by_default", "True"],
  ["enabled", "True"],
]);

export const CLIENT_OPTIONS: readonly string[] = [
  ...BUILT_IN.keys(),
  "key_id",
  "fingerprint",
  "secret",
  "secfile",
  "allow_from",
];

/** The SHA-256 of nothing, which mandos-keygen prints when it finds no key. */
const KEY_ID_OF_NOTHING = "E3B0C44298FC1C149AFBF4C8996FB92427AE41E4649B934CA495991B7852B855";

function parseAllowFrom(text: string): string[] {
  const entries = listOf(text);
  const bad = entries.find((entry) => parsePrefix(entry) === undefined);
  if (bad === undefined) return entries;
  throw new UserError(
    `${shown(bad)} is not an address or a prefix; write them like "192.0.2.7, fe80::/10"`,
  );
}

/** Settings that are legal, but that nobody wants: the option to blame, and why. */
function* doubts({ keyId, secret, settings }: ClientConfig): Generator<[string, string]> {
  if (keyId === "") {
    yield ["key_id", "without a key_id this client cannot unlock; a fingerprint is not enough"];
  } else if (!/^[0-9A-F]{64}$/.test(keyId)) {
    yield ["key_id", `a key ID is 64 hex digits, so this one of ${keyId.length} cannot unlock`];
  } else if (keyId === KEY_ID_OF_NOTHING) {
    yield ["key_id", "this is the key ID of an empty file; make the client's TLS key again"];
  }
  if (secret.length === 0) yield ["secret", "the secret is empty"];
  if (!settings.approvedByDefault && settings.approvalDelay === 0) {
    yield ["approved_by_default", "with no approval_delay, this client is served without asking"];
  }
  if (settings.interval >= settings.timeout) {
    yield ["interval", "it is not shorter than timeout, so the client expires between two checks"];
  }
  if (/\s[#;]|^["']/.test(settings.host)) {
    yield ["host", "a comment after a value, and quotes around one, are part of the value"];
  }
  const fault = templateFault(settings.checker);
  if (fault !== undefined) yield ["checker", `${fault}, so every check will fail`];
  else if (settings.host === "" && settings.checker.includes("%(host)s")) {
    yield ["host", "the checker needs a host and none is set, so the client will be locked out"];
  }
}

export function readClient(
  section: Section,
  defaults: readonly Options[],
  expander: Expander,
  warn: Warn,
): ClientConfig {
  const find = (name: string): Option | undefined => {
    const value = BUILT_IN.get(name);
    return section.options.get(name) ?? defaults.find((options) => options.has(name))?.get(name) ??
      (value === undefined ? undefined : { value, place: { ...section.place, option: name } });
  };
  const warnAbout = (name: string, message: string): void =>
    warn(located(section.options.get(name)?.place ?? { ...section.place, option: name }, message));
  const read = <T>(name: string, parse: (text: string) => T): T => {
    const option = find(name);
    return option ? parsed(option.place, expander.expand(option, find), parse) : parse("");
  };
  const duration = (name: string): number => {
    const written = read(name, parseDuration);
    const usable = Math.min(Math.max(written, 0), MAX_DURATION);
    if (usable !== written) warnAbout(name, `taken as ${usable === 0 ? "zero" : "5,000 years"}`);
    return usable;
  };
  // A slice of a string keeps the whole file in memory; a copy does not.
  const text = (value: string): string => JSON.parse(JSON.stringify(value));
  const hex = (value: string): string => text(value.replace(/\s+/g, "").toUpperCase());

  if (!find("secret") && !find("secfile")) {
    throw new ConfigError(section.place, 'it needs "secret" or "secfile"; see mandos-keygen(8)');
  }
  const client: ClientConfig = {
    name: text(section.name),
    keyId: read("key_id", hex),
    fingerprint: read("fingerprint", hex),
    secret: find("secret")
      ? read("secret", (value) => decodeSecret(value, (message) => warnAbout("secret", message)))
      : read("secfile", readSecfile),
    enabled: read("enabled", parseBoolean),
    allowFrom: read("allow_from", parseAllowFrom).map(text),
    settings: {
      host: read("host", text),
      checker: read("checker", text),
      timeout: duration("timeout"),
      extendedTimeout: duration("extended_timeout"),
      interval: duration("interval"),
      approvalDelay: duration("approval_delay"),
      approvalDuration: duration("approval_duration"),
      approvedByDefault: read("approved_by_default", parseBoolean),
    },
  };
  for (const [name, message] of doubts(client)) warnAbout(name, message);
  return client;
}
