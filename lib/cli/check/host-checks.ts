/** Checks of this host's configuration and state. They change nothing, and take no lock. */
import { join } from "node:path";
import type { ClientConfig } from "../../clients/settings.ts";
import { type Fleet, readFleet } from "../../config/clients-conf.ts";
import { readServerSettings, type ServerSettings } from "../../config/server-conf.ts";
import { surveyHost } from "../../daemon/host.ts";
import { couldSaveIn } from "../../daemon/privileges.ts";
import { UserError } from "../../base/errors.ts";
import { childEnvironment, shellCommand } from "../../system/shell.ts";
import { findState } from "../../state/load.ts";
import { counted, quoted } from "../../base/text.ts";

export type Report = (verdict: "ok" | "note" | "warn" | "FAIL", text: string) => void;

function isAbsent(path: string): boolean {
  try {
    Deno.statSync(path);
    return false;
  } catch (error) {
    return error instanceof Deno.errors.NotFound;
  }
}

/** Undefined if `check` found a fault, which has then been reported. */
async function attempt<T>(report: Report, check: () => T | Promise<T>): Promise<T | undefined> {
  try {
    return await check();
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    report("FAIL", error.message);
  }
}

function checkSettings(flags: Partial<ServerSettings>, report: Report): ServerSettings {
  const settings = readServerSettings(flags, (message) => report("warn", message));
  const path = join(settings.configdir, "mandos.conf");
  if (isAbsent(path)) report("note", `${path} does not exist, so the defaults hold`);
  else report("ok", `${path} is valid`);
  return settings;
}

function checkClients({ configdir }: ServerSettings, report: Report): Fleet {
  const fleet = readFleet(
    configdir,
    (message) => report(message.endsWith(" does not exist") ? "note" : "warn", message),
  );
  if (fleet.hasMainFile || fleet.clients.length > 0) {
    report("ok", `${configdir} defines ${counted(fleet.clients.length, "client")}`);
  }
  return fleet;
}

/** Returns the checkers that were set at run time, by client. */
async function checkState(
  { statedir, restore }: ServerSettings,
  report: Report,
): Promise<Map<string, string>> {
  const found = restore
    ? await findState(statedir, (message) => report("warn", message))
    : undefined;
  if (found === undefined) {
    report(
      "note",
      restore ? `${statedir} holds no state, as before a first start` : "the state is not restored",
    );
    return new Map();
  }
  const lives = (await found.decode([])).clients.flatMap(({ name, life }) =>
    life === "removed" ? [] : [{ name, life }]
  );
  const lockedOut = lives.filter(({ life }) => life.lockOut).length;
  report(
    "ok",
    `${found.path} holds ${counted(lives.length, "client")}, ${lockedOut} of them disabled`,
  );
  return new Map(
    lives.flatMap(({ name, life: { settings: { checker } } }) =>
      checker === undefined ? [] : [[name, checker]]
    ),
  );
}

async function checkStateDirectory({ statedir }: ServerSettings, report: Report): Promise<void> {
  if (isAbsent(statedir)) return;
  const writable = await couldSaveIn(statedir, (await surveyHost()).account).catch(() => false);
  report(
    writable ? "ok" : "warn",
    `the server's user ${writable ? "can" : "cannot"} save state in ${statedir}`,
  );
}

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
  report(
    success ? "ok" : "FAIL",
    `${quoted(program)} ${success ? "exists" : "is not installed"}, and is run by ${users}`,
  );
}

async function checkCheckers(
  clients: readonly ClientConfig[],
  overrides: ReadonlyMap<string, string>,
  report: Report,
): Promise<void> {
  const byProgram = Map.groupBy(
    clients,
    ({ name, settings }) => programOf(overrides.get(name) ?? settings.checker),
  );
  for (const [program, [first, ...others]] of byProgram) {
    const more = others.length === 0 ? "" : ` and of ${counted(others.length, "other client")}`;
    await checkProgram(program, `the checker of ${first!.name}${more}`, report);
  }
}

export async function checkHost(flags: Partial<ServerSettings>, report: Report): Promise<void> {
  const settings = await attempt(report, () => checkSettings(flags, report));
  if (settings === undefined) return;
  const fleet = await attempt(report, () => checkClients(settings, report));
  const overrides = await attempt(report, () => checkState(settings, report));
  await checkStateDirectory(settings, report);
  await checkCheckers(fleet?.clients ?? [], overrides ?? new Map(), report);
  if (settings.notifyCommand !== "") {
    await checkProgram(programOf(settings.notifyCommand), "notify_command", report);
  }
}
