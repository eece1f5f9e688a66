/** The command line of `mandos-ctl`. */
import { type ArgumentParser, SUPPRESS } from "argparse";
import { parsePrefix, withoutZone } from "../../base/address.ts";
import { reasonOf, UserError } from "../../base/errors.ts";
import { quoted } from "../../base/text.ts";
import { MAX_DURATION, spokenDuration } from "../../base/time.ts";
import { MAX_SECRET, OPTION_NAMES } from "../../clients/settings.ts";
import { parseDuration } from "../../config/duration.ts";
import { isOpenPgp, WRAPPING_PHRASES, wrappingOf } from "../../config/openpgp.ts";
import { pastedHint } from "../../config/pasted.ts";
import {
  type Action,
  type OverrideName,
  type SettingsView,
  type State,
  STATES,
} from "../../control/api.ts";
import { readLimited, readStream } from "../../system/files.ts";
import { addArguments, createParser, flag, value } from "../arguments.ts";

/** What the command line can ask: a change, or one of the things that the tool does itself. */
type Step =
  | Action & { readonly warning?: string }
  | { readonly action: "is-enabled" | "json" | "why" | "reload" | "remembered" }
  | { readonly action: "forget"; readonly name: string };

export type CtlOptions = {
  /** In the order given. */
  readonly steps: readonly Step[];
  readonly client: readonly string[];
  readonly all: boolean;
  readonly only?: State;
  readonly from?: string;
  readonly verbose: boolean;
  readonly debug: boolean;
  readonly check: boolean;
  readonly configdir?: string;
  /** About the parts of the command line that have no effect. */
  readonly warnings: readonly string[];
};

/** As argparse gives them. The flags that take one value keep each that was given. */
type Parsed = Omit<CtlOptions, "steps" | "only" | "from" | "warnings"> & {
  readonly steps?: readonly Step[];
  readonly only?: readonly State[];
  readonly from?: readonly string[];
};

const UNSETTABLE: readonly string[] = [...Object.values(OPTION_NAMES), "secret", "enabled", "all"];

/**
 * The tool's old form is looser than the config file's: "5m30s" will do, and a bare number is
 * milliseconds. The Python tool reads anything else as about zero, which locks the client out.
 */
export function parseTime(text: string): number {
  const terms = text.match(/\d+[dsmhw]?/g) ?? [];
  const old = terms.length > 0 && terms.join("") === text.replace(/\s+/g, "");
  if (!old && !text.startsWith("P")) {
    throw new UserError(`${quoted(text)} is not a time like "PT5M" or "5m30s"${pastedHint(text)}`);
  }
  const ms = (old ? terms : [text])
    .reduce((sum, term) => sum + (/^\d+$/.test(term) ? Number(term) : parseDuration(term)), 0);
  if (ms > MAX_DURATION) throw new UserError("it is longer than 5,000 years");
  return ms;
}

function setTime(name: keyof SettingsView, text: string): Step {
  const ms = parseTime(text);
  const bare = text.match(/(\d+)(?=\s|$)/)?.[1];
  const flag = `--${name.replace("_", "-")}`;
  const danger = name === "timeout" ? ", after which a client is locked out" : "";
  const warning = bare === undefined || Number(bare) === 0
    ? undefined
    : `a bare number is milliseconds, so ${flag} ${text} is ${spokenDuration(ms)}${danger}. ` +
      `For seconds, write ${bare}s`;
  return { action: "set", settings: { [name]: ms }, warning };
}

function unset(text: string): Step {
  const name = text.replaceAll("-", "_");
  if (UNSETTABLE.includes(name)) return { action: "unset", options: [name as OverrideName] };
  throw new UserError(`${quoted(text)} is not one of ${UNSETTABLE.join(", ")}`);
}

function checkedAddress(text: string): string {
  if (!text.includes("/") && parsePrefix(withoutZone(text)) !== undefined) return text;
  throw new UserError(`${quoted(text)} is not an IP address`);
}

function readSecret(path: string): Uint8Array {
  try {
    return path === "-" ? readStream(Deno.stdin, MAX_SECRET) : readLimited(path, MAX_SECRET);
  } catch (error) {
    throw new UserError(`can't open '${path}': ${reasonOf(error)}`);
  }
}

/** Data that is not OpenPGP only gets a warning, since a site may have its own client program. */
function setSecret(path: string): Step {
  const bytes = readSecret(path);
  const step = { action: "secret", secret: bytes.toBase64() } as const;
  if (bytes.length === 0 || isOpenPgp(bytes)) return step;
  const wrapping = wrappingOf(bytes);
  if (wrapping !== undefined) {
    const decode = wrapping === "section"
      ? "sed -n 's/^  *//p' FILE | base64 -d"
      : "base64 -di FILE";
    throw new UserError(
      `${quoted(path)} is not OpenPGP data but ${WRAPPING_PHRASES[wrapping]}, which no machine ` +
        `can decrypt. Run: ${decode} | mandos-ctl --secret - NAME`,
    );
  }
  const warning = `${quoted(path)} is not OpenPGP data, or is cut short, so mandos-client cannot ` +
    'decrypt it. A password must first be encrypted, with "mandos-keygen --password". ' +
    "To go back to the configured secret, use --unset secret";
  return { ...step, warning };
}

/** The arguments of each pair cannot be given together. */
const EXCLUSIVE: readonly (readonly string[])[] = [
  ["--enable", "--disable"],
  ["--start-checker", "--stop-checker"],
  ["--approve-by-default", "--deny-by-default"],
  ["--approve", "--deny"],
];

export function ctlParser(): ArgumentParser {
  const parser = createParser(
    "mandos-ctl",
    "Shows and controls the clients of a running Mandos server.",
    'TIME is an RFC 3339 duration such as "PT5M", or the old form, such as "5m30s".',
  );
  const adds = (step: Step, help: string): object => (
    { dest: "steps", action: "append_const", const: step, help }
  );
  const does = (action: Step["action"], help: string): object => adds({ action } as Step, help);
  const takes = (metavar: string, parse: (text: string) => Step, help: string): object => (
    { dest: "steps", action: "append", ...value(metavar, help, parse) }
  );
  const sets = (name: keyof SettingsView, metavar: string, help: string): object =>
    takes(metavar, (text) => ({ action: "set", settings: { [name]: text } }), help);
  const time = (name: keyof SettingsView, help: string): object =>
    takes("TIME", (text) => setTime(name, text), help);
  const defaults = (approved: boolean, help: string): object =>
    adds({ action: "set", settings: { approved_by_default: approved } }, help);

  addArguments(parser, {
    "-a --all": flag("act on every client"),
    "--only": {
      action: "append",
      metavar: "STATE",
      choices: [...STATES],
      help: `only the clients that are: ${STATES.join(", ")}`,
    },
    "-v --verbose": flag("show every column"),
    "-j --dump-json": does("json", "show the clients as JSON"),
    "-e --enable": does("enable", "let the client be unlocked"),
    "-d --disable": does("disable", "lock the client out"),
    "-b --bump-timeout": does("bump", "count the client as checked now"),
    "--start-checker": does("check", "run its checker now"),
    "--stop-checker": does("stop-check", "end its running checker"),
    "-V --is-enabled": does("is-enabled", "exit with 0 if it is enabled, else with 1"),
    "-r --remove": does("remove", "remove the client from the server"),
    "-c --checker": sets("checker", "COMMAND", "set its checker"),
    "-t --timeout": time("timeout", "set how long it may go unchecked"),
    "--extended-timeout": time("extended_timeout", "set how long it may take to boot"),
    "-i --interval": time("interval", "set the time between checks"),
    "--approve-by-default": defaults(true, "unlock it when nobody answers"),
    "--deny-by-default": defaults(false, "refuse it when nobody answers"),
    "--approval-delay": time("approval_delay", "set how long it waits for an answer"),
    "--approval-duration": time("approval_duration", "set how long an answer holds"),
    "-H --host": sets("host", "STRING", "set the host for its checker"),
    "-s --secret": takes("FILENAME", setSecret, "set its encrypted secret from a file"),
    "--unset": takes("OPTION", unset, 'drop a run-time override of the option, or "all"'),
    "-A --approve": does("approve", "approve its request"),
    "-D --deny": does("deny", "deny its request"),
    "--from": {
      action: "append",
      ...value("ADDRESS", "answer only the connection from this address", checkedAddress),
    },
    "--why": does("why", "say whether it would be unlocked now, and why"),
    "--reload": does("reload", "apply clients.conf and clients.d to the server"),
    "--configdir": value("DIR", "where --reload reads (default: the server's)"),
    "--remembered": does("remembered", "list the lock-outs of clients that are gone"),
    "--forget": takes("NAME|KEYID", (name) => ({ action: "forget", name }), "drop such a lock-out"),
    "--debug": flag("show the calls to the server"),
    "--check": flag("test this program, then exit"),
    // To the Python tool, which has no --reload or --remembered, these abbreviate --remove.
    "--r --re --rem": does("remove", SUPPRESS),
    "client": { nargs: "*", help: "a client's name" },
  }, EXCLUSIVE);
  return parser;
}

/** What is wrong with a combination that argparse lets through. */
function misuse(options: CtlOptions): string | undefined {
  const { steps, client, all, only, from, verbose, configdir } = options;
  const has = (name: Step["action"]): boolean => steps.some(({ action }) => action === name);
  const alone = steps.length === 1 && !verbose;
  const selects = all || client.length > 0 || only !== undefined;
  // Debian's tool takes --verbose with --check, so that is no mistake.
  if (options.check && (steps.length > 0 || selects || configdir !== undefined)) {
    return "--check only tests this program, and is not a dry run, so it takes no action or " +
      'client. To test the configuration, run "mandos --check"';
  }
  if (from !== undefined) {
    if (!alone || !(has("approve") || has("deny"))) return "--from goes with --approve or --deny";
    if (all || only !== undefined || client.length !== 1) return "--from takes exactly one client";
  }
  if (has("reload")) return alone && !selects ? undefined : "--reload takes only --configdir";
  if (configdir !== undefined) return "--configdir goes with --reload";
  if (has("remembered")) return alone && !selects ? undefined : "--remembered takes nothing else";
  if (has("forget")) {
    const plain = !selects && !verbose && steps.every(({ action }) => action === "forget");
    return plain ? undefined : "--forget takes one name or key ID, and nothing else";
  }
  if (has("why") && !alone) return "--why cannot be combined with another action";
  if (has("json") && !alone) return "--dump-json cannot be combined with another option";
  const acts = steps.length > 0 && !has("json");
  if (acts && !selects) return "name the clients to act on, or give --all or --only";
  if (acts && verbose) return "--verbose cannot be combined with an action";
  if (all && !acts) return "--all needs an action";
  if (has("is-enabled") && (client.length > 1 || only !== undefined)) {
    return "--is-enabled takes exactly one client";
  }
  if (has("remove") && steps.length > 1 && !has("deny")) {
    return "--remove goes with nothing but --deny";
  }
}

/** What has no effect. Debian's tool or our 2.1.0 accepts each, so scripts may rely on it. */
function* ignoredParts({ steps = [], client, all, only, from }: Parsed): Generator<string> {
  const asks = steps.findIndex(({ action }) => action === "is-enabled");
  if (asks >= 0 && asks < steps.length - 1) {
    yield "--is-enabled ends the command, so the actions after it are ignored";
  }
  if (all && client.length > 0) yield "--all is ignored, since clients are named";
  else if (all && asks >= 0) yield "--is-enabled with --all tells of the first client only";
  for (const [flag, values = []] of [["--only", only], ["--from", from]] as const) {
    if (new Set(values).size > 1) yield `only the last ${flag} counts, which is ${values.at(-1)}`;
  }
}

export function parseOptions(args: string[]): CtlOptions {
  const parser = ctlParser();
  const parsed: Parsed = parser.parse_args(args);
  const options = {
    ...parsed,
    steps: parsed.steps ?? [],
    only: parsed.only?.at(-1),
    from: parsed.from?.at(-1),
    warnings: [...ignoredParts(parsed)],
  };
  const problem = misuse(options);
  if (problem !== undefined) parser.error(problem + pastedHint(options.client.join()));
  return options;
}
