/** The words for refusals and results, shared by the log, the audit trail, the tools and the console. */
import { spokenTime } from "../base/time.ts";
import { causeSentence } from "../clients/causes.ts";
import type { Client } from "../clients/client.ts";
import { isTimeOut, type LockOut } from "../clients/locks.ts";
import type { CheckResult, Finding, Refusal } from "../clients/history.ts";

const TURNED_AWAY = "its sshd turned this server away, by PerSourcePenalties or MaxStartups";

export const REFUSAL_PHRASES: Readonly<Record<Refusal, string>> = {
  disabled: "it was disabled",
  denied: "an operator denied it",
  approval_timeout: "nobody approved it in time",
  address: "that address is not in its allow_from",
  busy: "too many connections were waiting for approval",
  still_up: "the machine was still running, so the asker holds a copy of its key",
  maybe_up: "the SSH probe could not tell if the machine was running, and its checks were passing",
  turned_away: `the machine seemed to be running, but ${TURNED_AWAY}`,
  out_of_touch: "this server was out of touch with etcd",
  unconfirmed: "it had not been seen since a start that the server could not record",
};

export const FINDING_PHRASES: Readonly<Record<Finding, string>> = {
  proved: "it signed with its host key",
  not_found: "the host name was not found",
  refused: "the connection was refused",
  no_answer: "there was no answer in SSH",
  another_key: "what answered has another key",
  false_signature: "what answered showed its key, but gave a false signature",
  no_proof: "the proof could not be attempted",
  no_key: "what answered offers no host key of a listed type",
  turned_away: TURNED_AWAY,
  booting: "what answered has another key, and may be the initramfs of the machine as it boots",
};

/** What follows the last event of a flood. */
export function tally({ count }: { readonly count?: number }): string {
  return count === undefined ? "" : ` (the last of ${count} like it that were not logged)`;
}

/** The default checker is `fping -q`, which says nothing but its exit status. */
const FPING_STATUSES: Readonly<Record<number, string>> = {
  1: "the host did not answer",
  2: "the host name was not found",
};

export function resultPhrase({ command, status, signal, stderr, finding }: CheckResult): string {
  if (finding === "proved") return "passed the SSH proof";
  if (finding === "no_proof" && status === 0) return "passed its command, but not the SSH proof";
  if (finding !== undefined) return `did not pass the SSH proof (${FINDING_PHRASES[finding]})`;
  if (signal !== undefined) return `was killed by signal ${signal}`;
  if (status < 0) return "gave no result";
  const meaning = stderr === "" && /^fping [^;&|\n]*$/.test(command) && FPING_STATUSES[status];
  return `exited with status ${status}${meaning ? ` (${meaning})` : ""}`;
}

/** How a client's checks have gone. */
export function checksPhrase({ checks, enabled, runningChecker }: Client): string {
  const { lastCheckedOk, lastCheck } = checks;
  const success = lastCheckedOk === undefined
    ? "no check has ever succeeded"
    : `the last successful check was at ${spokenTime(lastCheckedOk)}`;
  if (lastCheck === undefined || lastCheck.status === 0) {
    return !enabled || runningChecker === undefined
      ? success
      : `${success}, and its checker is hanging`;
  }
  const complaint = lastCheck.stderr.split("\n").at(-1)!.slice(-200);
  return `${success}, and its last checker ${resultPhrase(lastCheck)}${
    complaint && ` (${complaint})`
  }`;
}

/** The cause as a sentence. There is no `client` for a lock-out that is only remembered. */
export function lockOutPhrase(client: Client | undefined, lockOut: LockOut): string {
  const cause = causeSentence(lockOut);
  if (isTimeOut(lockOut)) return `${cause}${client ? `: ${checksPhrase(client)}` : ""}`;
  return `${cause}${lockOut.cause === "imported" ? ", which kept no cause" : ""}`;
}
