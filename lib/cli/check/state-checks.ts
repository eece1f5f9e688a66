/** What the saved state holds that the configuration does not show. */
import { counted } from "../../base/text.ts";
import { type ClientConfig, OPTION_NAMES, type Override } from "../../clients/settings.ts";
import { someOf } from "../../config/problem.ts";
import type { ServerSettings } from "../../config/server-conf.ts";
import { couldSaveIn } from "../../daemon/handover.ts";
import type { Account } from "../../daemon/host.ts";
import { overridesOf } from "../../state/carry.ts";
import { rememberedIn } from "../../state/dormant.ts";
import { findState } from "../../state/load.ts";
import type { SavedState } from "../../state/saved.ts";
import { isAbsent, type Report } from "./report.ts";

const OPTIONS: Readonly<Record<Override, string>> = {
  ...OPTION_NAMES,
  secret: "secret",
  enabled: "enabled",
};

async function readState(statedir: string, report: Report): Promise<SavedState | undefined> {
  const found = await findState(statedir, (message) => report("warn", message));
  if (found === undefined) {
    return void report("note", `${statedir} holds no state, as before a first start`);
  }
  const state = await found.decode([]).finally(() => found.close());
  const lives = state.clients.flatMap(({ life, absentSince }) =>
    life === "removed" || absentSince !== undefined ? [] : [life]
  );
  const lockedOut = lives.filter(({ lockOut }) => lockOut).length;
  report(
    "ok",
    `${found.path} holds ${counted(lives.length, "client")}, ${lockedOut} of them disabled`,
  );
  return state;
}

/** Returns the checkers that were set at run time, by client. */
export async function checkState(
  { statedir, restore }: ServerSettings,
  clients: readonly ClientConfig[],
  report: Report,
): Promise<Map<string, string>> {
  const checkers = new Map<string, string>();
  if (!restore) report("note", "the state is not restored");
  const state = restore ? await readState(statedir, report) : undefined;
  if (state === undefined) return checkers;

  const configs = new Map(clients.map((config) => [config.name, config]));
  const overridden: { name: string; options: string }[] = [];
  for (const saved of state.clients) {
    const { name, life } = saved;
    const config = configs.get(name);
    if (config === undefined || life === "removed") continue;
    const overrides = overridesOf(saved, config);
    if (overrides.includes("checker")) checkers.set(name, life.settings.checker!);
    if (overrides.length === 0) continue;
    overridden.push({ name, options: overrides.map((each) => OPTIONS[each]).join(", ") });
  }
  for (const [options, group] of Map.groupBy(overridden, ({ options }) => options)) {
    report(
      "warn",
      `run-time changes override the files for ${someOf(group.map(({ name }) => name))}: ` +
        `${options}. "mandos-ctl --unset all NAME" drops them`,
    );
  }

  const remembered = rememberedIn(state.clients, state.keys).map(({ name }) => name);
  if (remembered.length > 0) {
    report(
      "note",
      `the lock-out of ${someOf(remembered)} is remembered, and holds if the section or its key ` +
        'comes back. "mandos-ctl --forget NAME" drops it',
    );
  }
  return checkers;
}

export async function checkStateDirectory(
  { statedir }: ServerSettings,
  account: Account,
  report: Report,
): Promise<void> {
  if (isAbsent(statedir)) return;
  const writable = await couldSaveIn(statedir, account).catch(() => false);
  report(
    writable ? "ok" : "warn",
    `the server's user ${writable ? "can" : "cannot"} save state in ${statedir}`,
  );
}
