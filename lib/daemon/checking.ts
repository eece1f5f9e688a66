/** Makes what runs the checks. */
import { Checkers } from "../checker/checkers.ts";
import type { PathOf } from "../checker/template.ts";
import type { Log } from "../system/log.ts";
import type { Shell } from "../system/shell.ts";
import type { Plan } from "./plan.ts";

export type MakeCheckers = (shell: Shell, pathOf: PathOf, log: Log) => Checkers;

/** Loads modules while the server is still root. */
export function prepareCheckers(_plan: Plan): Promise<MakeCheckers> {
  return Promise.resolve((shell, pathOf) => new Checkers(shell, pathOf));
}
