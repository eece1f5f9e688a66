/** Whether the programs that checkers and notify_command start with are there. */
import { counted, quoted } from "../../base/text.ts";
import type { ClientConfig } from "../../clients/settings.ts";
import { proofOf } from "../../config/ssh-proof.ts";
import { shown } from "../../config/values.ts";
import { childEnvironment, shellCommand } from "../../system/spawn.ts";
import type { Report } from "./report.ts";

/** The program that a command starts with, unless only a shell could tell. */
function programOf(command: string): string | undefined {
  const start = command.replace(/^\s*(?:(?:[({]\s*|(?:exec|!|if|\w+=[^\s"'`$]*)\s+))*/, "");
  const [, single, double, bare] =
    start.match(/^(?:'([^'%]+)'|"([^"%$`\\]+)"|([\w@+:,./[-]+))(?:[\s;|&<>)]|$)/) ?? [];
  return single ?? double ?? bare;
}

async function checkProgram(
  program: string | undefined,
  users: string,
  report: Report,
): Promise<void> {
  if (program === undefined) return report("note", `cannot tell which program is run by ${users}`);
  const script = 'case $0 in */*) [ -f "$0" ] && [ -x "$0" ] ;; *) command -v -- "$0" ;; esac';
  const { success } = await shellCommand(script, [program], { env: childEnvironment() }).output();
  // What is no path may be a secret, pasted there.
  const name = success || /^\/[a-z]+\//.test(program) ? quoted(program) : shown(program);
  // The package's postinst knows this failure by its words, as one that does not stop a start.
  report(
    success ? "ok" : "FAIL",
    `${name} ${success ? "exists" : "is not installed"}, and is run by ${users}`,
  );
}

export async function checkCheckers(
  clients: readonly ClientConfig[],
  overrides: ReadonlyMap<string, string>,
  report: Report,
): Promise<void> {
  const checkerOf = ({ name, settings }: ClientConfig): string =>
    overrides.get(name) ?? settings.checker;
  const byShell = clients.filter((client) => !proofOf(checkerOf(client), client.hostKeys));
  if (byShell.length < clients.length) {
    const count = counted(clients.length - byShell.length, "client");
    report("ok", `the SSH proof, which needs no program, checks ${count}`);
  }
  const byProgram = Map.groupBy(byShell, (client) => programOf(checkerOf(client)));
  for (const [program, [first, ...others]] of byProgram) {
    const more = others.length === 0 ? "" : ` and of ${counted(others.length, "other client")}`;
    await checkProgram(program, `the checker of ${first!.name}${more}`, report);
  }
}

export function checkNotifyCommand(command: string, report: Report): Promise<void> {
  return checkProgram(programOf(command), "notify_command", report);
}
