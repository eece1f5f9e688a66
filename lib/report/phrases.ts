/** The words for causes and results, shared by the log, the audit trail and `--why`. */
import type { Client } from "../clients/client.ts";
import type { Actor } from "../clients/events.ts";
import type { CheckResult, LockOut, Refusal } from "../clients/record.ts";
import { spokenTime } from "../base/time.ts";

export const REFUSAL_PHRASES: Readonly<Record<Refusal, string>> = {
  disabled: "it was disabled",
  denied: "an operator denied it",
  approval_timeout: "nobody approved it in time",
  address: "that address is not in its allow_from",
  busy: "too many connections were waiting for approval",
  still_up: "the machine was still running, so the asker holds a copy of its key",
  out_of_touch: "this server was out of touch with etcd",
};

export function actorPhrase({ kind, uid }: Actor): string {
  if (kind === "operator") return `an operator${uid === undefined ? "" : ` (uid ${uid})`}`;
  return `the configuration${uid === undefined ? "" : ` (reloaded by uid ${uid})`}`;
}

/** The default checker is `fping -q`, which says nothing but its exit status. */
const FPING_STATUSES: Readonly<Record<number, string>> = {
  1: "the host did not answer",
  2: "the host name was not found",
};

export function resultPhrase({ command, status, signal, stderr }: CheckResult): string {
  if (signal !== undefined) return `was killed by signal ${signal}`;
  if (status < 0) return "gave no result";
  const meaning = stderr === "" && /^fping [^;&|\n]*$/.test(command) && FPING_STATUSES[status];
  return `exited with status ${status}${meaning ? ` (${meaning})` : ""}`;
}

/** How its checks have gone. */
export function checksPhrase({ history, runningChecker }: Client): string {
  const { lastCheckedOk, lastCheck } = history;
  const success = lastCheckedOk === undefined
    ? "no check has ever succeeded"
    : `the last successful check was at ${spokenTime(lastCheckedOk)}`;
  if (lastCheck === undefined || lastCheck.status === 0) {
    return runningChecker === undefined ? success : `${success}, and its checker is hanging`;
  }
  const complaint = lastCheck.stderr.split("\n").at(-1)!.slice(-200);
  return `${success}, and its last checker ${resultPhrase(lastCheck)}${
    complaint && ` (${complaint})`
  }`;
}

export function lockOutPhrase(client: Client, { cause, uid }: LockOut): string {
  switch (cause) {
    case "timeout":
      return `it timed out: ${checksPhrase(client)}`;
    case "downtime":
      return `it timed out while the server was down: ${checksPhrase(client)}`;
    case "operator":
    case "config":
      return `it was disabled by ${actorPhrase({ kind: cause, uid })}`;
    case "imported":
      return "it was disabled on the Python server, which kept no cause";
  }
}
