/** A check that is a shell command of its own. */
import { reasonOf } from "../base/errors.ts";
import { CRASHED } from "../clients/history.ts";
import type { Exit, Shell } from "../system/shell.ts";
import type { Check } from "./check.ts";

export type RunningCheck = Omit<Check, "command">;
export type CheckOutcome = Awaited<Check["result"]>;

/** A check whose outcome is known without running anything. */
export function settled(outcome: CheckOutcome): RunningCheck {
  return { result: Promise.resolve(outcome), end: () => {} };
}

/** What dash and Bash say last when the host lets them start no process. */
const CANNOT_FORK = /^\S*sh: (\d+: Cannot fork|fork: .*)$/;

function outcomeOf({ code, signal, stderr }: Exit): CheckOutcome {
  const lastLine = stderr.slice(stderr.lastIndexOf("\n") + 1);
  if (code !== 0 && CANNOT_FORK.test(lastLine)) return { notStarted: lastLine };
  return { status: signal === undefined ? code : CRASHED, signal, stderr };
}

/** A command that is too long would never start, so that is the checker's fault. */
function failureOf(error: unknown): CheckOutcome {
  const reason = reasonOf(error);
  if (!/Argument list too long/.test(reason)) return { notStarted: reason };
  return { status: CRASHED, stderr: `It could not be started: ${reason}` };
}

export function runCommand(shell: Shell, command: string): RunningCheck {
  const job = shell.start(command);
  return { begun: job.begun, result: job.exit.then(outcomeOf, failureOf), end: job.end };
}
