/** What the saved state holds that the configuration does not show. */
import { counted } from "../../base/text.ts";
import type { ClientConfig } from "../../clients/settings.ts";
import { someOf } from "../../config/problem.ts";
import type { ServerSettings } from "../../config/server-conf.ts";
import { overrideName } from "../../control/views.ts";
import { couldSaveIn } from "../../daemon/handover.ts";
import type { Account } from "../../daemon/host.ts";
import { findState } from "../../state/load.ts";
import { rememberedIn } from "../../state/remembered.ts";
import { overridesOf } from "../../state/restore.ts";
import {
  identitiesOf,
  isKept,
  type SavedClient,
  type SavedState,
  tableOf,
} from "../../state/saved.ts";
import { isAbsent, type Report } from "./report.ts";

const runs = (client: SavedClient): boolean => isKept(client) && client.absentSince === undefined;

async function readState(statedir: string, report: Report): Promise<SavedState | undefined> {
  const found = await findState(statedir, (message) => report("warn", message));
  if (found === undefined) {
    return void report("note", `${statedir} holds no state, as before a first start`);
  }
  const state = await found.decode([]).finally(() => found.close());
  const table = tableOf(state);
  const running = identitiesOf(state.clients).filter((_, at) => runs(state.clients[at]!));
  const lockedOut = running.filter((identity) => table.locksOn(identity).length > 0).length;
  report(
    "ok",
    `${found.path} holds ${counted(running.length, "client")}, ${lockedOut} of them disabled`,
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
  const table = tableOf(state);
  for (const saved of state.clients.filter(isKept)) {
    const { name, record } = saved;
    const config = configs.get(name);
    if (config === undefined) continue;
    const overrides = overridesOf(saved, config, table);
    if (overrides.includes("checker")) checkers.set(name, record.settings.checker!);
    if (overrides.length === 0) continue;
    overridden.push({ name, options: overrides.map(overrideName).join(", ") });
  }
  for (const [options, group] of Map.groupBy(overridden, ({ options }) => options)) {
    report(
      "warn",
      `run-time changes override the files for ${someOf(group.map(({ name }) => name))}: ` +
        `${options}. "mandos-ctl --unset all NAME" drops them`,
    );
  }

  const running = state.clients.filter(runs);
  const names = new Set(running.map(({ name }) => name));
  const keyIds = new Set(running.map(({ configured }) => configured.keyId));
  const remembered = rememberedIn(table, state.clients, {
    hasName: (name) => names.has(name),
    hasKey: (keyId) => keyIds.has(keyId),
  }).map(({ name }) => name);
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
