/** A check that is a shell command of its own. */
import { reasonOf } from "../base/errors.ts";
import { CRASHED } from "../clients/record.ts";
import type { Shell } from "../system/shell.ts";
import type { Check } from "./check.ts";

export type Running = Omit<Check, "command">;
export type Outcome = Awaited<Check["result"]>;

/** A check whose outcome is known without running anything. */
export function settled(outcome: Outcome): Running {
  return { result: Promise.resolve(outcome), end: () => {} };
}

export function runCommand(shell: Shell, command: string): Running {
  const job = shell.start(command);
  const result = job.exit.then(
    ({ code, signal, stderr }) => ({
      status: signal === undefined ? code : CRASHED,
      signal,
      stderr,
    }),
    (error) => ({ notStarted: reasonOf(error) }),
  );
  return { begun: job.begun, result, end: job.end };
}
