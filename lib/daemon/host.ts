/** What the server needs to know of its host, and that Deno cannot or may not look up. */
import { childEnvironment, shellCommand } from "../system/shell.ts";

export type Account = { readonly name: string; readonly uid: number; readonly gid: number };

export type Host = {
  /** Whom to become, if started as root. */
  readonly account: Account;
  /** The group of the web console's account, if there is one. */
  readonly consoleGid?: number;
  readonly descriptorLimit: number;
  readonly hasSetsid: boolean;
  readonly hasDevLog: boolean;
  /** Also those that are down. Empty if they cannot be listed. */
  readonly interfaces: readonly string[];
};

const SURVEY = `PATH=$PATH:/usr/bin:/bin
for user in _mandos mandos nobody; do
  uid=$(id -u $user) && echo "account $user $uid $(id -g $user)" && break
done
echo "console $(id -g _mandos-console)"
echo "descriptors $(ulimit -n)"
[ -S /dev/log ] && echo devlog
while IFS=' :' read -r name _; do echo "interface $name"; done </proc/self/net/dev`;

const NOBODY: Account = { name: "nobody", uid: 65534, gid: 65534 };

export async function surveyHost(): Promise<Host> {
  const script = `command -v setsid >/dev/null && echo setsid\n${SURVEY}`;
  const { stdout } = await shellCommand(script, [], { env: childEnvironment(), stdout: "piped" })
    .output();
  const facts = new TextDecoder().decode(stdout);
  const [, name, uid, gid] = facts.match(/^account (\S+) (\d+) (\d+)$/m) ?? [];
  const consoleGid = facts.match(/^console (\d+)$/m)?.[1];
  return {
    consoleGid: consoleGid === undefined ? undefined : Number(consoleGid),
    account: name === undefined ? NOBODY : { name, uid: Number(uid), gid: Number(gid) },
    descriptorLimit: Number(facts.match(/^descriptors (\d+)$/m)?.[1] ?? 1024),
    hasSetsid: /^setsid$/m.test(facts),
    hasDevLog: /^devlog$/m.test(facts),
    interfaces: [...facts.matchAll(/^interface (\S+)$/gm)].map((match) => match[1]!),
  };
}
