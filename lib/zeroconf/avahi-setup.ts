/** What the host's files say about its Avahi, whether or not that is running. */
import { dirname } from "node:path";
import { attempt } from "../base/attempt.ts";
import { SECOND } from "../base/time.ts";

export const AVAHI_CONF = "/etc/avahi/avahi-daemon.conf";
const PROGRAMS = ["/usr/sbin/avahi-daemon", "/usr/bin/avahi-daemon"];
const PID_FILE = "/run/avahi-daemon/pid";
/** All that this file reads. */
export const AVAHI_PATHS: readonly string[] = [
  dirname(AVAHI_CONF),
  AVAHI_CONF,
  PID_FILE,
  ...PROGRAMS,
];

const MAX_CONF: number = 64 * 1024;

export type AvahiSetup = {
  readonly uses: { readonly IPv4: boolean; readonly IPv6: boolean };
  /** It binds the mDNS port so that nobody can share it, and fails if somebody has it already. */
  readonly exclusive: boolean;
  readonly allowed: readonly string[];
  readonly denied: readonly string[];
};

/** Reads the section [server] of avahi-daemon.conf(5). */
export function parseAvahiConf(text: string): AvahiSetup {
  const options = new Map<string, string>();
  let section = "";
  for (const line of text.split("\n").map((each) => each.trim())) {
    section = line.match(/^\[(.*)\]/)?.[1]?.toLowerCase() ?? section;
    const [, key, value] = line.match(/^([\w-]+)\s*=\s*(.*)/) ?? [];
    if (section === "server" && key !== undefined) options.set(key.toLowerCase(), value!);
  }
  const isOn = (key: string, unset: string): boolean => /^[yt1]/i.test(options.get(key) ?? unset);
  const list = (key: string): string[] => options.get(key)?.match(/[^,\s]+/g) ?? [];
  return {
    uses: { IPv4: isOn("use-ipv4", "yes"), IPv6: isOn("use-ipv6", "yes") },
    exclusive: isOn("disallow-other-stacks", "no"),
    allowed: list("allow-interfaces"),
    denied: list("deny-interfaces"),
  };
}

const statOf = (path: string): Deno.FileInfo | undefined => attempt(() => Deno.statSync(path));

/** If the file is closed to this user, `earlier` still holds: root may have read that. */
export function readAvahiSetup(earlier?: AvahiSetup): AvahiSetup {
  let text = "";
  try {
    const { isFile, size } = Deno.statSync(AVAHI_CONF);
    if (isFile && size <= MAX_CONF) text = Deno.readTextFileSync(AVAHI_CONF);
  } catch (error) {
    if (earlier !== undefined && error instanceof Deno.errors.PermissionDenied) return earlier;
  }
  const setup = parseAvahiConf(text);
  // A package that was removed leaves its configuration behind.
  return { ...setup, exclusive: setup.exclusive && PROGRAMS.some(statOf) };
}

/** The option by which Avahi stays off the interface `name`, if there is one. */
export function optionAgainst({ allowed, denied }: AvahiSetup, name: string): string | undefined {
  const isIn = (list: readonly string[]): boolean =>
    list.some((each) => each.toLowerCase() === name.toLowerCase());
  if (isIn(denied)) return `deny-interfaces=${denied}`;
  if (allowed.length > 0 && !isIn(allowed)) return `allow-interfaces=${allowed}`;
}

/** Avahi writes its pid file shortly before it binds the port. */
export function avahiIsStarting(): boolean {
  return Math.abs(Date.now() - (statOf(PID_FILE)?.mtime?.getTime() ?? 0)) < 2 * SECOND;
}

/** Calls `changed` as soon as Avahi's files change, where the host can tell. Returns how to stop. */
export function watchAvahiSetup(changed: () => void): () => void {
  const watcher = attempt(() => Deno.watchFs(dirname(AVAHI_CONF), { recursive: false }));
  (async (): Promise<void> => {
    for await (const { kind } of watcher ?? []) if (kind !== "access") changed();
  })().catch(() => {}); // The files are also read at every poll.
  return () => attempt(() => watcher?.close());
}
