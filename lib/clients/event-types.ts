/** Everything that happens to the fleet. The rest of the server learns of it from here alone. */
import type { By, LockOut } from "./locks.ts";
import type { CheckResult, Imposture, Refusal } from "./history.ts";
import type { SettingName } from "./settings.ts";
import type { Change, Standing } from "./standing.ts";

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

/** A connection that waits for approval. Its times are on the wall clock. */
export type Request = {
  /** Random, so that an old link or a late answer never meets another connection. */
  readonly id: string;
  readonly address: string;
  readonly since: number;
  readonly until: number;
};

/** How a wait for approval ends. A lock-out, a removal, a new key or a hang-up interrupts it. */
export type WaitResult = "approved" | "denied" | "delay_over" | "interrupted" | "displaced";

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
  | {
    readonly type: "request_ended";
    readonly request: Request;
    readonly result: WaitResult | "hung_up";
  }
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
  | { readonly type: "standing"; readonly before: Standing; readonly change: Change["type"] }
  /** This server has seen it, or has lost sight of it: a check failed after one that passed. */
  | { readonly type: "seen"; readonly unlock: boolean }
  | { readonly type: "lost" }
  | { readonly type: "sightings_dropped" }
  /** A check that passes would lift a time-out, or end its being unconfirmed. */
  | { readonly type: "check_wanted" }
  /** What the state must keep of its run-time secret has changed. */
  | { readonly type: "secret_held" }
  | { readonly type: "property"; readonly property: Property }
  /** Its key ID or fingerprint changed, which D-Bus promises that they never do. */
  | { readonly type: "rekeyed" }
  | { readonly type: "check_started"; readonly command: string }
  | { readonly type: "check_finished"; readonly result: CheckResult };

/** `Client` is a parameter so that this file need not import what imports it. */
export type EventOf<Client> =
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

export class EventsOf<Client> {
  readonly #listeners: ((event: EventOf<Client>) => void)[] = [];
  readonly #onFault: (error: unknown) => void;

  /** A listener that throws must not undo or interrupt the change; `onFault` hears of it. */
  constructor(onFault: (error: unknown) => void) {
    this.#onFault = onFault;
  }

  listen(listener: (event: EventOf<Client>) => void): void {
    this.#listeners.push(listener);
  }

  emit(event: EventOf<Client>): void {
    for (const listener of this.#listeners) {
      try {
        listener(event);
      } catch (error) {
        this.#onFault(error);
      }
    }
  }
}
