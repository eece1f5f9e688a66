/** The warnings that a setting would get in a file, for when `mandos-ctl` sets it. */
import type { Settings } from "../../clients/settings.ts";
import { checkerDoubt, settingsDoubts } from "../../config/doubts.ts";
import type { Action, ClientView, SettingsView } from "../../control/api.ts";
import { few } from "./outcome.ts";

function doubtsOf(view: SettingsView): ReadonlyMap<string, string> {
  const settings: Settings = {
    ...view,
    extendedTimeout: view.extended_timeout,
    approvalDelay: view.approval_delay,
    approvalDuration: view.approval_duration,
    approvedByDefault: view.approved_by_default,
  };
  return new Map(settingsDoubts(settings));
}

function ofChecker(checker: string): string | undefined {
  if (!/%%\(\w+\)s/.test(checker)) return checkerDoubt(checker);
  return 'here a run-time value has one percent sign, as in "%(host)s". Only clients.conf has two';
}

/** `selected` fetches the clients that `actions` are for. A doubt that they had already is left out. */
export async function doubtsAbout(
  actions: readonly Action[],
  selected: () => Promise<ClientView[]>,
): Promise<string[]> {
  const parts = actions.flatMap((action) => action.action === "set" ? action.settings : []);
  if (parts.length === 0) return [];
  const changes: Partial<SettingsView> = Object.assign({}, ...parts);
  const why = changes.checker === undefined ? undefined : ofChecker(changes.checker);
  const lines = (await selected()).flatMap((client) => {
    const before = doubtsOf(client);
    return [...doubtsOf({ ...client, ...changes })]
      .filter(([option]) => option in changes || !before.has(option))
      .map(([option, why]) => `${client.name}, ${option}: ${why}`);
  });
  return [...why === undefined ? [] : [`--checker: ${why}`], ...few(lines)];
}
