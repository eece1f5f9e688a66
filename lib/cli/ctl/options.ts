/** The command line of `mandos-ctl`. */
import { type ArgumentParser, SUPPRESS } from "argparse";
import { MAX_SECRET } from "../../clients/settings.ts";
import { parseDuration } from "../../config/duration.ts";
import { reasonOf, UserError } from "../../base/errors.ts";
import { readLimited, readStream } from "../../system/files.ts";
import { quoted } from "../../base/text.ts";
import { MAX_DURATION } from "../../base/time.ts";
import { argumentType, createParser } from "../arguments.ts";

export type Action =
  | {
    readonly kind: "set";
    readonly property: string;
    readonly type: string;
    readonly value: unknown;
  }
  | { readonly kind: "approve" | "deny" | "remove" | "is-enabled" | "json" | "why" | "reload" };

export type Options = {
  /** In the order given. */
  readonly actions: readonly Action[];
  readonly client: readonly string[];
  readonly all: boolean;
  readonly verbose: boolean;
  readonly debug: boolean;
  readonly check: boolean;
  readonly configdir?: string;
};

/**
 * The tool's old form is looser than the config file's: "5m30s" will do, and a bare number is
 * milliseconds. The stock tool reads anything else as about zero, which locks the client out.
 */
export function parseTime(text: string): number {
  const terms = text.match(/\d+[dsmhw]?/g) ?? [];
  const old = terms.length > 0 && terms.join("") === text.replace(/\s+/g, "");
  if (!old && !text.startsWith("P")) {
    throw new UserError(`${quoted(text)} is not a time like "PT5M" or "5m30s"`);
  }
  const ms = (old ? terms : [text])
    .reduce((sum, term) => sum + (/^\d+$/.test(term) ? Number(term) : parseDuration(term)), 0);
  if (ms > MAX_DURATION) throw new UserError("it is longer than 5,000 years");
  return ms;
}

function readSecret(path: string): Uint8Array {
  try {
    return path === "-" ? readStream(Deno.stdin, MAX_SECRET) : readLimited(path, MAX_SECRET);
  } catch (error) {
    throw new UserError(`can't open '${path}': ${reasonOf(error)}`);
  }
}

export function ctlParser(): ArgumentParser {
  const parser = createParser(
    "mandos-ctl",
    "Shows and controls the clients of a running Mandos server.",
    'TIME is an RFC 3339 duration such as "PT5M", or the old form, such as "5m30s".',
    ["--version"],
  );
  const does = (action: Action, help: string): object => ({
    dest: "actions",
    action: "append_const",
    const: action,
    help,
  });
  const turns = (property: string, value: boolean, help: string): object =>
    does({ kind: "set", property, type: "b", value }, help);
  const sets = (
    property: string,
    type: string,
    metavar: string,
    parse: (text: string) => unknown,
    help: string,
  ): object => ({
    dest: "actions",
    action: "append",
    metavar,
    help,
    type: argumentType((text): Action => ({ kind: "set", property, type, value: parse(text) })),
  });
  const time = (property: string, help: string): object =>
    sets(property, "t", "TIME", parseTime, help);
  const flag = (help: string): object => ({ action: "store_true", help });

  parser.add_argument("-a", "--all", flag("act on every client"));
  parser.add_argument("-v", "--verbose", flag("show every column"));
  parser.add_argument("-j", "--dump-json", does({ kind: "json" }, "show the clients as JSON"));
  const enabling = parser.add_mutually_exclusive_group();
  enabling.add_argument("-e", "--enable", turns("Enabled", true, "let the client be unlocked"));
  enabling.add_argument("-d", "--disable", turns("Enabled", false, "lock the client out"));
  parser.add_argument(
    "-b",
    "--bump-timeout",
    does(
      { kind: "set", property: "LastCheckedOK", type: "s", value: "" },
      "count the client as checked now",
    ),
  );
  const checking = parser.add_mutually_exclusive_group();
  checking.add_argument("--start-checker", turns("CheckerRunning", true, "run its checker now"));
  checking.add_argument(
    "--stop-checker",
    turns("CheckerRunning", false, "end its running checker"),
  );
  parser.add_argument(
    "-V",
    "--is-enabled",
    does({ kind: "is-enabled" }, "exit with 0 if it is enabled, else with 1"),
  );
  parser.add_argument(
    "-r",
    "--remove",
    does({ kind: "remove" }, "remove the client from the server"),
  );
  parser.add_argument(
    "-c",
    "--checker",
    sets("Checker", "s", "COMMAND", String, "set its checker"),
  );
  parser.add_argument("-t", "--timeout", time("Timeout", "set how long it may go unchecked"));
  parser.add_argument(
    "--extended-timeout",
    time("ExtendedTimeout", "set how long it may take to boot"),
  );
  parser.add_argument("-i", "--interval", time("Interval", "set the time between checks"));
  const defaulting = parser.add_mutually_exclusive_group();
  defaulting.add_argument(
    "--approve-by-default",
    turns("ApprovedByDefault", true, "unlock it when nobody answers"),
  );
  defaulting.add_argument(
    "--deny-by-default",
    turns("ApprovedByDefault", false, "refuse it when nobody answers"),
  );
  parser.add_argument(
    "--approval-delay",
    time("ApprovalDelay", "set how long it waits for an answer"),
  );
  parser.add_argument(
    "--approval-duration",
    time("ApprovalDuration", "set how long an answer holds"),
  );
  parser.add_argument(
    "-H",
    "--host",
    sets("Host", "s", "STRING", String, "set the host for its checker"),
  );
  parser.add_argument(
    "-s",
    "--secret",
    sets("Secret", "ay", "FILENAME", readSecret, "set its encrypted secret from a file"),
  );
  const answering = parser.add_mutually_exclusive_group();
  answering.add_argument("-A", "--approve", does({ kind: "approve" }, "approve its request"));
  answering.add_argument("-D", "--deny", does({ kind: "deny" }, "deny its request"));
  parser.add_argument(
    "--why",
    does({ kind: "why" }, "say whether it would be unlocked now, and why"),
  );
  parser.add_argument(
    "--reload",
    does({ kind: "reload" }, "apply clients.conf and clients.d to the server"),
  );
  parser.add_argument("--configdir", {
    metavar: "DIR",
    help: "where --reload reads (default: the server's)",
  });
  parser.add_argument("--debug", flag("show the D-Bus calls"));
  parser.add_argument("--check", flag("test this program, then exit"));
  // To the stock tool, which has no --reload, these abbreviate --remove.
  parser.add_argument("--r", "--re", does({ kind: "remove" }, SUPPRESS));
  parser.add_argument("client", { nargs: "*", help: "a client's name" });
  return parser;
}

/** What is wrong with a combination that argparse lets through. */
function misuse({ actions, client, all, verbose, configdir }: Options): string | undefined {
  const has = (kind: Action["kind"]): boolean => actions.some((action) => action.kind === kind);
  const alone = actions.length === 1 && !verbose;
  if (has("reload")) {
    return alone && !all && client.length === 0 ? undefined : "--reload takes only --configdir";
  }
  if (configdir !== undefined) return "--configdir goes with --reload";
  if (has("why") && !alone) return "--why cannot be combined with another action";
  if (has("json") && !alone) return "--dump-json cannot be combined with another option";
  const acts = actions.length > 0 && !has("json");
  if (acts && client.length === 0 && !all) return "name the clients to act on, or give --all";
  if (acts && verbose) return "--verbose cannot be combined with an action";
  if (all && !acts) return "--all needs an action";
  if (has("is-enabled") && client.length > 1) return "--is-enabled takes exactly one client";
  if (has("remove") && actions.length > 1 && !has("deny")) {
    return "--remove goes with nothing but --deny";
  }
}

export function parseOptions(args: string[]): Options {
  const parser = ctlParser();
  const parsed: Options = parser.parse_args(args);
  const options = { ...parsed, actions: parsed.actions ?? [] };
  const problem = misuse(options);
  if (problem !== undefined) parser.error(problem);
  return options;
}
