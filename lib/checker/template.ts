/** Run-time expansion of a checker. Values read as Python's `str()` and are quoted for the shell. */
import { shellWord } from "../base/text.ts";
import { clockFace, isoTime, partsOf, SECOND } from "../base/time.ts";
import type { Client } from "../clients/client.ts";
import { FIELD, type FieldName, templateFault } from "../config/checker-template.ts";

/** Gives a client's D-Bus object path. */
export type PathOf = (client: Client) => string;

function timedelta(duration: number): string {
  const { days } = partsOf(duration);
  const micros = Math.round(duration % SECOND * 1000);
  return (days === 0 ? "" : `${days} day${days === 1 ? "" : "s"}, `) +
    clockFace(duration).replace(/^0/, "") +
    (micros === 0 ? "" : `.${String(micros).padStart(6, "0")}`);
}

function datetime(instant: number | undefined): string {
  return instant === undefined ? "None" : isoTime(instant).replace("T", " ");
}

const VALUES: Readonly<Record<FieldName, (client: Client, pathOf: PathOf) => string>> = {
  approval_delay: (client) => timedelta(client.settings.approvalDelay),
  approval_duration: (client) => timedelta(client.settings.approvalDuration),
  created: (client) => datetime(client.history.created),
  dbus_object_path: (client, pathOf) => pathOf(client),
  enabled: (client) => client.enabled ? "True" : "False",
  expires: (client) => datetime(client.expires),
  fingerprint: (client) => client.config.fingerprint,
  host: (client) => client.settings.host,
  interval: (client) => timedelta(client.settings.interval),
  key_id: (client) => client.config.keyId,
  last_approval_request: (client) => datetime(client.history.lastApprovalRequest),
  last_checked_ok: (client) => datetime(client.history.lastCheckedOk),
  last_enabled: (client) => datetime(client.history.lastEnabled),
  name: (client) => client.name,
  timeout: (client) => timedelta(client.settings.timeout),
};

/** The command to run for `client`. Throws if its checker has a `templateFault`. */
export function checkerCommand(client: Client, pathOf: PathOf): string {
  const { checker } = client.settings;
  const fault = templateFault(checker);
  if (fault !== undefined) throw new Error(fault);
  return checker.replace(FIELD, (_, name: FieldName | undefined, left: string, width: string) => {
    if (name === undefined) return "%";
    const word = shellWord(VALUES[name](client, pathOf));
    return left ? word.padEnd(Number(width)) : word.padStart(Number(width));
  });
}
