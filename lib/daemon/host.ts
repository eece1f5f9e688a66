/** What the server needs to know of its host, and that Deno cannot or may not look up. */
import { fstatSync } from "node:fs";
import { reasonOf, UserError } from "../base/errors.ts";
import { childEnvironment, SETSID, shellCommand } from "../system/spawn.ts";
import { FIND_SYSLOG, JOURNAL_SOCKET } from "../system/syslog.ts";

export type Account = { readonly name: string; readonly uid: number; readonly gid: number };

export type Host = {
  /** Whom to become, if started as root. */
  readonly account: Account;
  /** The group of the web console's account, if there is one. */
  readonly consoleGid?: number;
  readonly descriptorLimit: number;
  /** The path of `setsid`, if the host has it. */
  readonly setsid?: string;
  /** Whether there is a syslog or a journal. */
  readonly hasSyslog: boolean;
  readonly stderrIsJournal: boolean;
  /** The primary name of the interface that was asked for. Empty if there is no such interface. */
  readonly interface: string;
};

/**
 * `$1` is the interface to look for. Only netlink tells of altnames, so `ip` is asked. Without
 * `ip`, the C library finds the index of an altname of up to 15 bytes, as the zone of an address.
 */
const SURVEY = `setsid=$(command -v setsid)
[ "$setsid" -ef ${SETSID} ] && setsid=${SETSID}
echo "setsid $setsid"
PATH=$PATH:/usr/bin:/bin
for user in _mandos mandos nobody; do
  uid=$(id -u $user) && echo "account $user $uid $(id -g $user)" && break
done
echo "console $(id -g _mandos-console)"
echo "descriptors $(ulimit -n)"
${FIND_SYSLOG}
[ -n "$socket" ] || [ -S ${JOURNAL_SOCKET} ] && echo syslog
while IFS=' :' read -r name _; do echo "interface $name"; done </proc/self/net/dev
[ -n "$1" ] || exit 0
PATH=$PATH:/usr/sbin:/sbin
ip -o link show dev "$1" && exit
case $1 in *[!0-9]*) ;; *) exit ;; esac
zoned=$(getent ahosts "fe80::1%$1") || zoned=$(getent -A ahosts "fe80::1%$1")
for at in /sys/class/net/*; do
  read -r index <"$at/ifindex" || continue
  case $zoned in "fe80::1%$index "*) printf '%s\\n' "$index: \${at##*/}: " ;; esac
done`;

const NOBODY: Account = { name: "nobody", uid: 65534, gid: 65534 };

/** Uses the test that systemd.exec(5) describes. */
function stderrIsJournal(): boolean {
  const stream = Deno.env.get("JOURNAL_STREAM");
  if (stream === undefined) return false;
  const { dev, ino } = fstatSync(2);
  return stream === `${dev}:${ino}`;
}

/** This is the first use of the shell, so a missing one is reported here. */
async function runSurvey(interfaceName: string): Promise<string> {
  try {
    const command = shellCommand(SURVEY, ["sh", interfaceName], {
      env: childEnvironment(),
      stdout: "piped",
    });
    return new TextDecoder().decode((await command.output()).stdout);
  } catch (error) {
    const absent = error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotCapable;
    throw new UserError(
      `Cannot run /bin/sh: ${absent ? "there is none" : reasonOf(error)}. ` +
        "The server needs a POSIX shell there, for its checkers and to look at the host.",
    );
  }
}

/** `name` may be an altname. If the host's interfaces cannot be listed, it is taken on trust. */
function primaryName(name: string, facts: string): string {
  const names = [...facts.matchAll(/^interface (\S+)$/gm)].map((match) => match[1]!);
  if (names.length === 0 || names.includes(name)) return name;
  // `ip` prints "2: eth0: ...", or "3: vlan7@eth0: ..." for an interface that rests on another.
  const shown = facts.match(/^\d+: (\S+): /m)?.[1] ?? "";
  return [shown, shown.replace(/@[^@]*$/, "")].find((each) => names.includes(each)) ?? "";
}

export async function surveyHost(interfaceName: string = ""): Promise<Host> {
  const facts = await runSurvey(interfaceName);
  const [, name, uid, gid] = facts.match(/^account (\S+) (\d+) (\d+)$/m) ?? [];
  const consoleGid = facts.match(/^console (\d+)$/m)?.[1];
  return {
    consoleGid: consoleGid === undefined ? undefined : Number(consoleGid),
    account: name === undefined ? NOBODY : { name, uid: Number(uid), gid: Number(gid) },
    descriptorLimit: Number(facts.match(/^descriptors (\d+)$/m)?.[1] ?? 1024),
    setsid: facts.match(/^setsid (\/.*)$/m)?.[1],
    hasSyslog: /^syslog$/m.test(facts),
    stderrIsJournal: stderrIsJournal(),
    interface: primaryName(interfaceName, facts),
  };
}
