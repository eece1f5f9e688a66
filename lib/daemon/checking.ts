/** Makes what runs the checks. */
import { Checkers } from "../checker/checkers.ts";
import { loadSsh } from "../checker/ssh-prover.ts";
import type { PathOf } from "../checker/template.ts";
import type { Log } from "../system/log.ts";
import type { Shell } from "../system/shell.ts";
import type { Plan } from "./plan.ts";

export type MakeCheckers = (shell: Shell, pathOf: PathOf, log: Log) => Checkers;

/**
 * The executable loads ssh2 when a client first needs it. A checkout that is started as root must
 * do so now, since Deno's cache may be closed to the account that it is about to become.
 */
export async function prepareCheckers(_plan: Plan): Promise<MakeCheckers> {
  if (!Deno.build.standalone && Deno.uid() === 0) await loadSsh();
  return (shell, pathOf, log) => new Checkers(shell, pathOf, log);
}
