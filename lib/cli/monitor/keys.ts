/** What each key means. They are the Python monitor's, with Home, End, Enter, "n", "o" and "/". */
import type { PLAIN_ACTIONS } from "../../control/api.ts";
import type { Model } from "./model.ts";

type ViewKey = (model: Model, page: number) => unknown;
export type PlainAction = typeof PLAIN_ACTIONS[number];

function bindings<T>(table: readonly (readonly [readonly string[], T])[]): ReadonlyMap<string, T> {
  return new Map(table.flatMap(([keys, action]) => keys.map((key) => [key, action] as const)));
}

export const QUIT_KEYS: readonly string[] = ["q", "Q", "ctrl c"];
export const CONFIRMING_KEYS: readonly string[] = ["y", "Y"];

export const MOVING_KEYS: ReadonlyMap<string, ViewKey> = bindings<ViewKey>([
  [["up", "ctrl p", "k"], (model) => model.move(-1)],
  [["down", "ctrl n", "j"], (model) => model.move(1)],
  [["page up", "b"], (model, page) => model.move(-page)],
  [["page down", "ctrl v", " ", "f"], (model, page) => model.move(page)],
  [["home"], (model) => model.move(-Infinity)],
  [["end"], (model) => model.move(Infinity)],
]);

export const VIEW_KEYS: ReadonlyMap<string, ViewKey> = bindings<ViewKey>([
  [
    ["n"],
    (model) => model.seek(({ asking }) => asking > 0, (each) => each.failing || !each.enabled),
  ],
  [["o"], (model) => model.nextSort()],
  [["enter"], (model) => model.wholeWhy = !model.wholeWhy],
  [["escape"], (model) => Object.assign(model, { filter: "", wholeWhy: false })],
  [["?", "f1"], (model) => model.mode = "help"],
  [
    ["ctrl i"],
    (model) => model.focus = model.focus === "clients" && model.showLog ? "log" : "clients",
  ],
  [["l", "D"], (model) => Object.assign(model, { showLog: !model.showLog, focus: "clients" })],
  [["w", "i"], (model) => model.wrapLog = !model.wrapLog],
  [["v"], (model) => {
    model.verbose = !model.verbose;
    model.note(`Verbose log ${model.verbose ? "on" : "off"}`);
  }],
]);

export const CLIENT_KEYS: ReadonlyMap<string, PlainAction> = bindings<PlainAction>([
  [["+"], "enable"],
  [["-"], "disable"],
  [["a"], "approve"],
  [["d"], "deny"],
  [["R", "_", "ctrl k"], "remove"],
  [["s"], "check"],
  [["S"], "stop-check"],
  [["C"], "bump"],
]);

/** Quitting counts too, since the rest of a paste would go to the shell. */
export const ACTING_KEYS: ReadonlySet<string> = new Set([
  ...CLIENT_KEYS.keys(),
  ...CONFIRMING_KEYS,
  ...QUIT_KEYS,
]);
