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
  /** Includes those that are down. Empty if they cannot be listed. */
  readonly interfaces: readonly string[];
};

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
while IFS=' :' read -r name _; do echo "interface $name"; done </proc/self/net/dev`;

const NOBODY: Account = { name: "nobody", uid: 65534, gid: 65534 };

/** Uses the test that systemd.exec(5) describes. */
function stderrIsJournal(): boolean {
  const stream = Deno.env.get("JOURNAL_STREAM");
  if (stream === undefined) return false;
  const { dev, ino } = fstatSync(2);
  return stream === `${dev}:${ino}`;
}

/** This is the first use of the shell, so a missing one is reported here. */
async function runSurvey(): Promise<string> {
  try {
    const command = shellCommand(SURVEY, [], { env: childEnvironment(), stdout: "piped" });
    return new TextDecoder().decode((await command.output()).stdout);
  } catch (error) {
    const absent = error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotCapable;
    throw new UserError(
      `Cannot run /bin/sh: ${absent ? "there is none" : reasonOf(error)}. ` +
        "The server needs a POSIX shell there, for its checkers and to look at the host.",
    );
  }
}

export async function surveyHost(): Promise<Host> {
  const facts = await runSurvey();
  const [, name, uid, gid] = facts.match(/^account (\S+) (\d+) (\d+)$/m) ?? [];
  const consoleGid = facts.match(/^console (\d+)$/m)?.[1];
  return {
    consoleGid: consoleGid === undefined ? undefined : Number(consoleGid),
    account: name === undefined ? NOBODY : { name, uid: Number(uid), gid: Number(gid) },
    descriptorLimit: Number(facts.match(/^descriptors (\d+)$/m)?.[1] ?? 1024),
    setsid: facts.match(/^setsid (\/.*)$/m)?.[1],
    hasSyslog: /^syslog$/m.test(facts),
    stderrIsJournal: stderrIsJournal(),
    interfaces: [...facts.matchAll(/^interface (\S+)$/gm)].map((match) => match[1]!),
  };
}
