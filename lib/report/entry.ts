/** An event as the audit trail and `notify_command` get it. It has no field for a secret. */
import { spokenDuration, spokenTime } from "../base/time.ts";
import type { Actor, EventName, FleetEvent } from "../clients/events.ts";
import type { By } from "../clients/locks.ts";
import type { Refusal } from "../clients/history.ts";
import { actorPhrase } from "../clients/causes.ts";
import { checksPhrase, FINDING_PHRASES, lockOutPhrase, REFUSAL_PHRASES, tally } from "./phrases.ts";

export type AuditEntry = By & {
  readonly event: EventName;
  readonly client?: string;
  readonly key_id?: string;
  readonly address?: string;
  readonly reason?: string;
  /** The reason in full, where `reason` is a keyword. */
  readonly detail?: string;
  /** The id of the waiting connection that it is about. */
  readonly request?: string;
  /** In the summary of a flood, how many events this entry stands for. */
  readonly count?: number;
};

/** An entry as the audit trail has it. */
export type TrailEntry = AuditEntry & { readonly time: string };

type Particulars = Omit<AuditEntry, "event">;

function doneBy(actor: Actor, reason: string = actor.kind): Particulars {
  const { uid, user, server } = actor;
  return { reason, detail: `by ${actorPhrase(actor)}`, uid, user, server };
}

function particularsOf(event: FleetEvent): Particulars | undefined {
  switch (event.type) {
    case "unknown_key":
      return { key_id: event.keyId, address: event.address, count: event.count };
    case "forgotten":
      return { client: event.name, key_id: event.keyId, ...doneBy(event.actor) };
    case "unlocked":
      return { address: event.address };
    case "need_approval": {
      const detail = `needs approval within ${spokenDuration(event.client.settings.approvalDelay)}`;
      return { address: event.address, detail, request: event.request.id };
    }
    case "rejected": {
      const { address, reason, count } = event;
      return { address, reason, detail: REFUSAL_PHRASES[reason], count };
    }
    case "impostor": {
      const detail = `the SSH proof of ${event.client.settings.host} failed: ${
        FINDING_PHRASES[event.finding]
      }`;
      return { reason: event.finding, detail, count: event.count };
    }
    case "approved":
    case "denied": {
      const { actor, request } = event;
      return { address: request?.address, ...doneBy(actor), request: request?.id };
    }
    case "enabled":
    case "added":
    case "removed":
      return doneBy(event.actor);
    case "changed":
      return doneBy(event.actor, event.change);
    case "disabled": {
      const { cause, uid, user, server } = event.lockOut;
      const detail = lockOutPhrase(event.client, event.lockOut);
      return { reason: cause, detail, uid, user, server };
    }
    case "expiring": {
      const { client } = event;
      return {
        reason: client.failing ? "checker_failing" : "checker_hanging",
        detail: `it will be locked out at ${spokenTime(client.expires!)}: ${checksPhrase(client)}`,
      };
    }
  }
}

export function entryOf(event: FleetEvent): AuditEntry | undefined {
  const particulars = particularsOf(event);
  if (particulars === undefined) return undefined;
  const client = "client" in event ? event.client : undefined;
  return {
    event: event.type as EventName,
    client: client?.name,
    key_id: client?.config.keyId,
    ...particulars,
  };
}

/** The entry in one sentence, as the log has it. Pass it through `printable` for a terminal. */
export function entryText(entry: AuditEntry): string {
  const { event, client, key_id, address, reason, detail } = entry;
  switch (event) {
    case "unknown_key":
      return `Client not found for key ID ${key_id}, address ${address}${tally(entry)}`;
    case "unlocked":
      return `Sent its secret to ${client} at ${address}`;
    case "rejected": {
      const why = detail ?? REFUSAL_PHRASES[reason as Refusal] ?? reason;
      return `Refused ${client} at ${address}: ${why}${tally(entry)}`;
    }
    case "need_approval":
      return `Client ${client} at ${address} ${detail ?? "needs approval"}`;
    case "impostor":
      return `An impostor may be answering for ${client}: ${detail}${tally(entry)}`;
    case "disabled":
      return `Disabling client ${client}, because ${detail}`;
    case "expiring":
      return `Client ${client} is expiring: ${detail}`;
    case "changed":
      return `Client ${client} changed ${detail}: ${reason}`;
    case "forgotten":
      return `The remembered lock-out of ${client} was dropped ${detail}`;
    default:
      return `Client ${client}${address ? ` at ${address}` : ""} ${event} ${detail}`;
  }
}
