/** Everything that happens to the fleet. The rest of the server learns of it from here alone. */
import type { Request } from "./approval.ts";
import type { Client } from "./client.ts";
import type { By, CheckResult, Imposture, LockOut, Refusal } from "./record.ts";
import type { SettingName } from "./settings.ts";

/** The events that reach the audit trail and `notify_command`. */
export const EVENT_NAMES = [
  "unlocked",
  "rejected",
  "unknown_key",
  "need_approval",
  "approved",
  "denied",
  "expiring",
  "disabled",
  "enabled",
  "changed",
  "added",
  "removed",
  "impostor",
  "forgotten",
] as const;
export type EventName = typeof EVENT_NAMES[number];

/** Who made a change. A caller that left the bus before it could be asked has no `uid`. */
export type Actor = By & { readonly kind: "operator" | "config" | "cluster" };

export type Property =
  | SettingName
  | "secret"
  | "enabled"
  | "expires"
  | "lastEnabled"
  | "lastCheckedOk"
  | "lastCheckerStatus"
  | "lastApprovalRequest"
  | "approvalPending"
  | "checkerRunning";

/** Why a connection ended before its peer had proved a key. */
export const FAILURES = ["version", "handshake", "timeout", "overload", "socket"] as const;
export type Failure = typeof FAILURES[number];

/** On the last of a flood: how many like it, itself included, were held back. */
type Summary = { readonly count?: number };

export type ClientEvent =
  | { readonly type: "unlocked"; readonly address: string }
  | { readonly type: "need_approval"; readonly address: string; readonly request: Request }
  /** A connection waits no longer, for whatever reason. */
  | { readonly type: "request_ended"; readonly request: Request }
  /** With a `request`, the answer was for that connection alone. */
  | { readonly type: "approved" | "denied"; readonly actor: Actor; readonly request?: Request }
  | { readonly type: "impostor"; readonly finding: Imposture } & Summary
  | { readonly type: "rejected"; readonly address: string; readonly reason: Refusal } & Summary
  | { readonly type: "enabled" | "added"; readonly actor: Actor }
  | { readonly type: "removed"; readonly actor: Actor }
  /** It comes again when a decision takes the place of a time-out. */
  | { readonly type: "disabled"; readonly lockOut: LockOut }
  | { readonly type: "changed"; readonly change: string; readonly actor: Actor }
  | { readonly type: "expiring" }
  | { readonly type: "new_host_keys" }
  /** An operator asked for the standing that it has already, which other servers may not know. */
  | { readonly type: "repeated"; readonly enabled: boolean; readonly actor: Actor }
  /** What the state must keep of its run-time secret has changed. */
  | { readonly type: "secret_held" }
  | { readonly type: "property"; readonly property: Property }
  /** Its key ID or fingerprint changed, which D-Bus promises that they never do. */
  | { readonly type: "rekeyed" }
  | { readonly type: "check_started"; readonly command: string }
  | {
    readonly type: "check_finished";
    readonly result: CheckResult;
    readonly firstProof?: boolean;
  };

export type FleetEvent =
  | ClientEvent & { readonly client: Client }
  | { readonly type: "unknown_key"; readonly keyId: string; readonly address: string } & Summary
  /** An operator dropped the remembered lock-out of a section or a key that is gone. */
  | {
    readonly type: "forgotten";
    readonly name: string;
    readonly keyId: string;
    readonly actor: Actor;
  }
  | { readonly type: "proved"; readonly handshakeMs: number }
  | {
    readonly type: "failed";
    readonly failure: Failure;
    readonly address: string;
    readonly reason: string;
  } & Summary;

export type Listener = (event: FleetEvent) => void;

export class Events {
  readonly #listeners: Listener[] = [];
  readonly #onFault: (error: unknown) => void;

  /** A listener that throws must not undo or interrupt the change; `onFault` hears of it. */
  constructor(onFault: (error: unknown) => void) {
    this.#onFault = onFault;
  }

  listen(listener: Listener): void {
    this.#listeners.push(listener);
  }

  emit(event: FleetEvent): void {
    for (const listener of this.#listeners) {
      try {
        listener(event);
      } catch (error) {
        this.#onFault(error);
      }
    }
  }
}
