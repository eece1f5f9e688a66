/** Settings that are legal but probably mistakes, in a file or on the command line of mandos-ctl. */
import type { Settings } from "../clients/settings.ts";
import { foreignCharacter, INVISIBLE, pastedDoubt } from "./pasted.ts";
import { hasCommentOrQuotes, PART_OF_THE_VALUE } from "./values.ts";

/** The option to blame, and why. */
export type Doubt = readonly [option: string, why: string];

/** For a shell command. In the shell's own quotes and comments, any visible character is fine. */
export function commandDoubt(command: string): string | undefined {
  if (/^(["'])[\w-]+ .*\1$/.test(command)) return PART_OF_THE_VALUE;
  const unquoted = command.replace(/'[^']*'|"[^"]*"|(?<=[ \t])#.*/g, "''");
  return pastedDoubt(INVISIBLE.test(command) ? command : unquoted);
}

function whyAlwaysPasses(checker: string): string | undefined {
  const lines = checker.split("\n").map((line) => line.trim()).filter(Boolean);
  if (lines.length === 0) return "it is empty";
  if (lines.every((line) => line.startsWith("#"))) return "it is only a comment";
  if (/[^&\\]&$/.test(lines.at(-1)!)) return 'it ends in "&"';
}

export function checkerDoubt(checker: string): string | undefined {
  const why = whyAlwaysPasses(checker);
  if (why === undefined) return commandDoubt(checker);
  return `${why}, so every check passes and a stolen machine is never locked out. ` +
    'If that is meant, write "true"';
}

/** The checkers that take only a name or an address. Others may want anything, such as a URL. */
const NEEDS_BARE_HOST =
  /^(?:@ssh\b|(?:\S*\/)?(?:f?ping|ssh-keyscan)(?: [^|;&]*)? %\(host\)s(?: |$))/;
const BARE_HOST = /^(?:[\w.-]*|[\da-f]*:[\da-f]*:[\da-f:.]*(?:%[\w.-]+)?)$/i;

function hostDoubt({ host, checker }: Settings): string | undefined {
  if (host === "" && checker.includes("%(host)s")) {
    return "the checker needs a host and none is set, so the client will be locked out";
  }
  if (BARE_HOST.test(host)) return undefined;
  if (hasCommentOrQuotes(host)) return PART_OF_THE_VALUE;
  if (!NEEDS_BARE_HOST.test(checker)) return pastedDoubt(host);
  const character = foreignCharacter(host);
  return "the checker needs a bare host name or address, " +
    (character
      ? `and this holds ${character}`
      : "with no port, brackets, user or key such as known_hosts and URLs have");
}

/** The doubts that depend on more than one setting. */
export function* settingsDoubts(settings: Settings): Generator<Doubt> {
  if (!settings.approvedByDefault && settings.approvalDelay === 0) {
    yield ["approved_by_default", "with no approval_delay, this client is served without asking"];
  }
  if (settings.approvalDelay > 0 && settings.approvalDelay >= settings.timeout) {
    yield ["approval_delay", "it outlasts timeout, so the client is locked out while it waits"];
  }
  const why = hostDoubt(settings);
  if (why !== undefined) yield ["host", why];
}
