/** `mandos log`: the audit trail, for people or as it is written. */
import { join, resolve } from "node:path";
import type { ArgumentParser } from "argparse";
import { reasonOf, UserError } from "../base/errors.ts";
import { printable, quoted } from "../base/text.ts";
import { parseIsoTime, spokenTime } from "../base/time.ts";
import { parseDuration } from "../config/duration.ts";
import type { TrailEntry } from "../control/api.ts";
import { AUDIT_FILE } from "../report/audit.ts";
import { entryText } from "../report/entry.ts";
import { readTrail } from "../report/trail.ts";
import {
  addArguments,
  asciiJson,
  complain,
  createParser,
  flag,
  print,
  value,
} from "./arguments.ts";
import { findServer } from "./connect/find.ts";
import { runsWith, siteOf } from "./connect/sockets.ts";

type Options = {
  readonly client?: string;
  readonly since?: number;
  readonly follow: boolean;
  readonly json: boolean;
  readonly configdir?: string;
  readonly statedir?: string;
};

const INSTANT =
  /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:\.\d+)?)?)? ?(?:Z|UTC|([+-]\d\d):?(\d\d))?$/;

/** A length of time back from `now`, or an instant. That is in UTC unless it has an offset. */
export function parseSince(text: string, now: number): number {
  const [, date, time = "00:00", seconds = "", hours = "+00", minutes = "00"] =
    text.match(INSTANT) ?? [];
  const instant = Date.parse(`${date}T${time}${seconds}${hours}:${minutes}`);
  // The runtime takes 30 February for a day in March.
  if (date && instant >= 0 && new Date(date).toISOString().startsWith(date)) return instant;
  if (/^(P\w+|(\d+[smhdw] ?)+( ago)?)$/.test(text)) {
    return now - parseDuration(text.replace(/ago$/, "").replace(/[smhdw](?=\d)/g, "$& "));
  }
  throw new UserError(`${quoted(text)} is not a time like "2h", "PT5M" or "2030-01-07 09:00"`);
}

function logParser(): ArgumentParser {
  const parser = createParser(
    "mandos log",
    "Shows the audit trail, oldest first. The server need not be running.",
    'TIME is a length of time such as "2h" or "P1D", or UTC such as "2030-01-07 09:00".',
  );
  addArguments(parser, {
    client: { nargs: "?", help: "only the events of this client" },
    "--since": value("TIME", "only the events since then", (text) => parseSince(text, Date.now())),
    "-f --follow": flag("wait for more"),
    "--json": flag("one JSON object to a line"),
    "--configdir": value("DIR", "the server's config directory"),
    "--statedir": value("DIR", "read the trail in this directory"),
  });
  return parser;
}

/** The running server knows best, since it may have been given its directory by a flag. */
async function stateDirectory({ statedir, configdir }: Options): Promise<string> {
  if (statedir !== undefined) return resolve(statedir);
  const server = await findServer({ configdir }).catch((error) => {
    if (!(error instanceof UserError) || Deno.env.get("MANDOS_SOCKET")) throw error;
  });
  const identity = server?.control?.identity;
  if (identity && (configdir === undefined || runsWith(identity, { configdir }))) {
    return identity.statedir;
  }
  return siteOf(configdir ?? await server?.configDirectory().catch(() => undefined)).statedir;
}

function checkReadable(statedir: string): void {
  try {
    Deno.readDirSync(statedir)[Symbol.iterator]().next();
  } catch (error) {
    const advice = error instanceof Deno.errors.PermissionDenied
      ? "Run this as root"
      : "Name the server's state directory with --statedir";
    throw new UserError(`Cannot read ${statedir}: ${reasonOf(error)}. ${advice}`);
  }
}

const forPeople = (entry: TrailEntry): string =>
  printable(
    `${spokenTime(parseIsoTime(entry.time) || 0)}  ${entry.event.padEnd(13)}  ${entryText(entry)}`,
  );

export async function log(args: string[]): Promise<number> {
  const options: Options = logParser().parse_args(args);
  const { client, since, json } = options;
  if (options.statedir !== undefined && options.configdir !== undefined) {
    complain("mandos log: warning", ["--configdir is ignored, since --statedir is given"]);
  }
  const statedir = await stateDirectory(options);
  checkReadable(statedir);
  const follow = options.follow ? new AbortController().signal : undefined;
  let any = false;
  for await (const entries of readTrail(statedir, { client, since, follow })) {
    any = true;
    print(
      entries.map((entry) => json ? asciiJson(JSON.stringify(entry)) : forPeople(entry)).join("\n"),
    );
  }
  if (!any) {
    const which = client === undefined && since === undefined ? "events" : "such events";
    complain("mandos log", [`There are no ${which} in ${join(statedir, AUDIT_FILE)}`]);
  }
  return 0;
}
