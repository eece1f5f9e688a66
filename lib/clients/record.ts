/** All that is known of a client beyond its configuration. Times are on the wall clock. */
import type { ClientConfig, Settings } from "./settings.ts";

export const CAUSES = ["timeout", "downtime", "operator", "config", "imported"] as const;
export type Cause = typeof CAUSES[number];

export type LockOut = {
  readonly enabled: false;
  readonly cause: Cause;
  readonly since: number;
  /** The operator who did it. */
  readonly uid?: number;
};

export type Standing = { readonly enabled: true; readonly expires: number } | LockOut;

/** Values of a checker's status other than its exit status. */
export const CRASHED = -1;
export const NOT_CHECKED = -2;

export type CheckResult = {
  readonly command: string;
  readonly status: number;
  /** The number of the signal that ended it. */
  readonly signal?: number;
  /** The end of its standard error, or why it could not run. */
  readonly stderr: string;
};

export const REFUSALS = ["disabled", "denied", "approval_timeout", "address", "busy"] as const;
export type Refusal = typeof REFUSALS[number];

export type Visit = { readonly at: number; readonly address: string };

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
};

export type ClientRecord = {
  readonly settings: Settings;
  /** Set at run time, in place of the configured one. */
  readonly secret?: Uint8Array;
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
