/** `mandos status`: one screen on the server, and an exit status as a Nagios check has. */
import type { ArgumentParser } from "argparse";
import { reasonOf, UserError } from "../../base/errors.ts";
import { printable } from "../../base/text.ts";
import { SECOND } from "../../base/time.ts";
import { Unreachable } from "../../control/client.ts";
import { addArguments, asciiJson, createParser, flag, print, value } from "../arguments.ts";
import { findServer } from "../connect/find.ts";
import { answerTo, NoAnswer, NoServer } from "../connect/server.ts";
import { runsWith } from "../connect/sockets.ts";
import { compareFiles } from "./files.ts";
import { screen } from "./screen.ts";
import { LEVELS, type Severity, verdictOn } from "./verdict.ts";

type Options = { readonly json: boolean; readonly ping: boolean; readonly configdir?: string };

/** Within the 10 seconds that NRPE gives a check. */
const TIMEOUT: number = 8 * SECOND;

function statusParser(): ArgumentParser {
  const parser = createParser(
    "mandos status",
    "Shows how the running Mandos server and its clients are.",
    "It exits with 0 for OK, 1 for WARNING, 2 for CRITICAL and 3 for UNKNOWN.",
  );
  addArguments(parser, {
    "--json": flag("show it as JSON"),
    "--ping": flag("only test that the server answers"),
    "--configdir": value("DIR", "ask the server that runs with this directory"),
  });
  // The usual 2 would read as CRITICAL.
  const exit = parser.exit.bind(parser);
  parser.exit = (code?: number, message?: string) =>
    exit(code ? LEVELS.indexOf("UNKNOWN") : 0, message);
  return parser;
}

type Report = {
  readonly level: Severity;
  readonly summary: string;
  /** What --json adds to those two, and what the screen does. */
  readonly facts?: object;
  readonly lines?: readonly string[];
};

async function examine({ configdir, ping }: Options): Promise<Report> {
  const server = await answerTo(findServer({ configdir }), TIMEOUT);
  const answers: Report = { level: "OK", summary: "the server answers" };
  if (ping && configdir === undefined) return answers;
  const { api, identity } = await server.requireControl();
  if (configdir !== undefined && !runsWith(identity, { configdir })) {
    throw new NoServer(`No server runs with ${configdir}. One runs with ${identity.configdir}`);
  }
  if (ping) return answers;

  const status = await answerTo(api.status(), TIMEOUT);
  const files = compareFiles(identity, status);
  const verdict = verdictOn(status, files);
  // The digests and the environment are only there for comparing the files.
  const { origin: _, conf_digest: __, fleet_digest: ___, ...shown } = status;
  return {
    ...verdict,
    facts: { problems: verdict.problems, ...shown, files },
    lines: screen(status, files, Date.now()),
  };
}

function failure(error: unknown): Report {
  const down = [NoServer, NoAnswer, Unreachable].some((kind) => error instanceof kind);
  if (!(error instanceof UserError)) console.error(error);
  return { level: down ? "CRITICAL" : "UNKNOWN", summary: reasonOf(error) };
}

export async function status(args: string[]): Promise<number> {
  const options: Options = statusParser().parse_args(args);
  const { level, summary, facts, lines = [] } = await examine(options).catch(failure);
  // To Nagios, what follows a "|" is performance data.
  const text = [`MANDOS ${level}: ${summary}`, ...lines].map(printable).join("\n");
  print(
    options.json
      ? asciiJson(JSON.stringify({ status: level, summary, ...facts }, null, 2))
      : text.replaceAll("|", "\\x7c"),
  );
  return LEVELS.indexOf(level);
}
