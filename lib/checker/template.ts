/** Run-time expansion of a checker. Values read as Python's `str()` and are quoted for the shell. */
import type { Client } from "../clients/client.ts";
import { quoted, shellWord } from "../text.ts";
import { clockFace, isoTime, partsOf, SECOND } from "../time.ts";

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

const VALUES: ReadonlyMap<string, (client: Client) => string> = new Map(Object.entries({
  approval_delay: (client: Client) => timedelta(client.settings.approvalDelay),
  approval_duration: (client: Client) => timedelta(client.settings.approvalDuration),
  created: (client: Client) => datetime(client.history.created),
  dbus_object_path: (client: Client) => client.objectPath,
  enabled: (client: Client) => client.enabled ? "True" : "False",
  expires: (client: Client) => datetime(client.expires),
  fingerprint: (client: Client) => client.config.fingerprint,
  host: (client: Client) => client.settings.host,
  interval: (client: Client) => timedelta(client.settings.interval),
  key_id: (client: Client) => client.config.keyId,
  last_approval_request: (client: Client) => datetime(client.history.lastApprovalRequest),
  last_checked_ok: (client: Client) => datetime(client.history.lastCheckedOk),
  last_enabled: (client: Client) => datetime(client.history.lastEnabled),
  name: (client: Client) => client.name,
  timeout: (client: Client) => timedelta(client.settings.timeout),
}));

/** `%%`, or `%(name)s` with an optional width. The bare `%` is matched to be reported. */
const FIELD = /%(?:%|\((\w*)\)(-?)(\d{0,3})s)?/g;

/** What is wrong with `template`, if it cannot be expanded. */
export function templateFault(template: string): string | undefined {
  for (const [field, name] of template.matchAll(FIELD)) {
    if (field === "%") {
      return 'a "%" stands alone at run time (a percent sign is "%%%%" in clients.conf)';
    }
    if (name !== undefined && !VALUES.has(name)) {
      return `there is no run-time value called ${quoted(name)}`;
    }
  }
}

/** The command to run for `client`. Throws if its checker has a `templateFault`. */
export function checkerCommand(client: Client): string {
  const { checker } = client.settings;
  const fault = templateFault(checker);
  if (fault !== undefined) throw new Error(fault);
  return checker.replace(FIELD, (_, name: string | undefined, left: string, width: string) => {
    if (name === undefined) return "%";
    const word = shellWord(VALUES.get(name)!(client));
    return left ? word.padEnd(Number(width)) : word.padStart(Number(width));
  });
}
