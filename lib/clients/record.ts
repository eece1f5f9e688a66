/** All that is known of a client beyond its configuration. Times are on the wall clock. */
import type { ClientConfig, Settings } from "./settings.ts";

export const CAUSES = ["timeout", "downtime", "operator", "config", "imported"] as const;
export type Cause = typeof CAUSES[number];

/** Who did something, as far as that is known. */
export type By = {
  /** The caller on the bus. */
  readonly uid?: number;
  /** A person or a token of the console. */
  readonly user?: string;
  /** The server on which it was done, if that is another. */
  readonly server?: string;
};

export type LockOut = By & {
  readonly enabled: false;
  readonly cause: Cause;
  readonly since: number;
};

export type Standing = { readonly enabled: true; readonly expires: number } | LockOut;

/** Values of a checker's status other than its exit status. */
export const CRASHED = -1;
export const NOT_CHECKED = -2;

/** What an SSH proof found. With "no_proof", the two sides could not attempt one. */
export const FINDINGS = [
  "proved",
  "not_found",
  "refused",
  "no_answer",
  "another_key",
  "false_signature",
  "no_proof",
] as const;
export type Finding = typeof FINDINGS[number];
export type Imposture = Extract<Finding, "another_key" | "false_signature">;

export function isImposture(finding: Finding | undefined): finding is Imposture {
  return finding === "another_key" || finding === "false_signature";
}

export type CheckResult = {
  readonly command: string;
  readonly status: number;
  /** The number of the signal that ended it. */
  readonly signal?: number;
  /** The end of its standard error, or why it could not run. */
  readonly stderr: string;
  readonly finding?: Finding;
};

export const REFUSALS = [
  "disabled",
  "denied",
  "approval_timeout",
  "address",
  "busy",
  "still_up",
  "out_of_touch",
] as const;
export type Refusal = typeof REFUSALS[number];

export type Visit = { readonly at: number; readonly address: string };

/** What a restart can give: first a whole timeout, and after that the time for one check. */
export const REPRIEVES = ["timeout", "check"] as const;
export type Reprieve = typeof REPRIEVES[number];

export type History = {
  readonly created: number;
  readonly lastEnabled?: number;
  readonly lastCheckedOk?: number;
  readonly lastCheckerStatus: number;
  readonly lastCheck?: CheckResult & { readonly at: number };
  readonly lastApprovalRequest?: number;
  readonly lastUnlock?: Visit;
  readonly lastRefusal?: Visit & { readonly reason: Refusal };
  /** `expiring` has been reported since the client was last confirmed. */
  readonly warned?: boolean;
  /** Its last check failed, but it has been enabled since. */
  readonly excused?: boolean;
  /** It lives on time that a restart gave it, and has not been seen since. */
  readonly reprieved?: Reprieve;
  /** How long its last successful check ran. */
  readonly checkTook?: number;
  /** It has passed the SSH proof, so nothing less will do any more. */
  readonly proven?: boolean;
};

/** A run-time secret that is not in use, still in the encryption in which it was saved. */
export type ClosedSecret =
  /** The configured secret no longer opens it, but may have been half written. */
  | { readonly kind: "sealed"; readonly text: string; readonly name: string }
  /** From the Python server, and not yet opened. It may turn out to be the configured one. */
  | { readonly kind: "imported"; readonly text: string };

export type ClientRecord = {
  readonly settings: Settings;
  /** Set at run time, in place of the configured one. */
  readonly secret?: Uint8Array;
  readonly closedSecret?: ClosedSecret;
  readonly standing: Standing;
  readonly history: History;
};

export function firstRecord({ enabled, settings }: ClientConfig, now: number): ClientRecord {
  return {
    settings,
    standing: enabled
      ? { enabled, expires: now + settings.timeout }
      : { enabled, cause: "config", since: now },
    history: {
      created: now,
      lastEnabled: enabled ? now : undefined,
      lastCheckerStatus: NOT_CHECKED,
    },
  };
}
