/** A client's checks, unlocks and refusals. Times are on the wall clock. */

/** Values of a checker's status other than its exit status. */
export const CRASHED = -1;
export const NOT_CHECKED = -2;

/** What an SSH proof found. docs/checkers.md says what each means. */
export const FINDINGS = [
  "proved",
  "not_found",
  "refused",
  "no_answer",
  "another_key",
  "false_signature",
  "no_proof",
  "no_key",
  "turned_away",
  "booting",
] as const;
export type Finding = typeof FINDINGS[number];
export type Imposture = Extract<Finding, "another_key" | "false_signature">;

export function isImposture(finding: Finding | undefined): finding is Imposture {
  return finding === "another_key" || finding === "false_signature";
}

/** Where a machine has passed the proof, and with which type of key. */
export type ProvenRoute = {
  readonly host: string;
  readonly address: string;
  readonly keyType?: string;
};

export type CheckResult = {
  readonly command: string;
  readonly status: number;
  /** The number of the signal that ended it. */
  readonly signal?: number;
  /** The end of its standard error, or why it could not run. */
  readonly stderr: string;
  readonly finding?: Finding;
  /** With `refuse_while_up`: how it last passed, now or before. Probes need that after a restart. */
  readonly route?: ProvenRoute;
  /** The server could not start it, for a reason that is no fault of the checker's. */
  readonly notStarted?: boolean;
};

export const REFUSALS = [
  "disabled",
  "denied",
  "approval_timeout",
  "address",
  "busy",
  "still_up",
  "maybe_up",
  "turned_away",
  "out_of_touch",
  "unconfirmed",
] as const;
export type Refusal = typeof REFUSALS[number];

/** Whether a machine with `refuse_while_up` is running. Only "down" lets a request go on. */
export type ProbeVerdict = "down" | Extract<Refusal, "still_up" | "maybe_up" | "turned_away">;

/** When, and from where, a holder of the key connected. */
export type Contact = { readonly at: number; readonly address: string };

/** How its checks have gone. */
export type Checks = {
  readonly lastCheckedOk?: number;
  readonly lastCheck?: CheckResult & { readonly at: number };
};

export type History = Checks & {
  readonly created: number;
  readonly lastEnabled?: number;
  readonly lastCheckerStatus: number;
  readonly lastApprovalRequest?: number;
  readonly lastUnlock?: Contact;
  readonly lastRefusal?: Contact & { readonly reason: Refusal };
  /** How long its last successful check ran. */
  readonly checkTook?: number;
  /** From format 2: it has passed the SSH proof, with host keys that only its section can tell. */
  readonly proven?: boolean;
};
