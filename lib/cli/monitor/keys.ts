/** What each key does. They are the stock monitor's, with Home, End and "n" besides. */
import type { Remote } from "../remote.ts";
import type { Model } from "./model.ts";
import { isAsking, isDisabled, isFailing } from "./view.ts";

type ViewKey = (model: Model, page: number) => unknown;
type ClientKey = (remote: Remote, path: string) => Promise<void>;

function bindings<T>(table: readonly (readonly [readonly string[], T])[]): ReadonlyMap<string, T> {
  return new Map(table.flatMap(([keys, action]) => keys.map((key) => [key, action] as const)));
}

export const QUIT_KEYS: readonly string[] = ["q", "Q", "ctrl c"];

export const VIEW_KEYS: ReadonlyMap<string, ViewKey> = bindings<ViewKey>([
  [["up", "ctrl p", "k"], (model) => model.move(-1)],
  [["down", "ctrl n", "j"], (model) => model.move(1)],
  [["page up", "b"], (model, page) => model.move(-page)],
  [["page down", "ctrl v", " ", "f"], (model, page) => model.move(page)],
  [["home"], (model) => model.move(-Infinity)],
  [["end"], (model) => model.move(Infinity)],
  [["n"], (model) => model.seek(isAsking, (client) => isFailing(client) || isDisabled(client))],
  [["?", "f1"], (model) => model.showHelp = true],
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

export const CLIENT_KEYS: ReadonlyMap<string, ClientKey> = bindings<ClientKey>([
  [["+"], (remote, path) => remote.set(path, "Enabled", "b", true)],
  [["-"], (remote, path) => remote.set(path, "Enabled", "b", false)],
  [["a"], (remote, path) => remote.approve(path, true)],
  [["d"], (remote, path) => remote.approve(path, false)],
  [["R", "_", "ctrl k"], (remote, path) => remote.remove(path)],
  [["s"], (remote, path) => remote.set(path, "CheckerRunning", "b", true)],
  [["S"], (remote, path) => remote.set(path, "CheckerRunning", "b", false)],
  [["C"], (remote, path) => remote.set(path, "LastCheckedOK", "s", "")],
]);
