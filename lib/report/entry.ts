/** An event as the audit trail and `notify_command` get it. It has no field for a secret. */
import type { EventName, FleetEvent } from "../clients/events.ts";
import { spokenTime } from "../base/time.ts";
import { actorPhrase, checksPhrase, lockOutPhrase } from "./phrases.ts";

export type Entry = {
  readonly event: EventName;
  readonly client?: string;
  readonly key_id?: string;
  readonly address?: string;
  readonly reason?: string;
  /** The reason in full, where `reason` is a keyword. */
  readonly detail?: string;
  readonly uid?: number;
  readonly user?: string;
  readonly server?: string;
  /** The id of the waiting connection that it is about. */
  readonly request?: string;
  /** This entry stands for so many like it. */
  readonly count?: number;
};

export function entryOf(event: FleetEvent): Entry | undefined {
  if (event.type === "unknown_key") {
    return { event: event.type, key_id: event.keyId, address: event.address, count: event.count };
  }
  if (!("client" in event)) return undefined;
  const { client } = event;
  const entry = (name: EventName, rest: Omit<Entry, "event">): Entry => ({
    event: name,
    client: client.name,
    key_id: client.config.keyId,
    ...rest,
  });
  switch (event.type) {
    case "unlocked":
    case "need_approval":
      return entry(event.type, { address: event.address });
    case "rejected":
      return entry(event.type, {
        address: event.address,
        reason: event.reason,
        count: event.count,
      });
    case "approved":
    case "denied":
    case "enabled":
    case "added":
    case "removed": {
      const { actor } = event;
      return entry(event.type, {
        reason: actor.kind,
        detail: `by ${actorPhrase(actor)}`,
        uid: actor.uid,
      });
    }
    case "changed": {
      const { actor } = event;
      return entry(event.type, {
        reason: event.change,
        detail: `by ${actorPhrase(actor)}`,
        uid: actor.uid,
      });
    }
    case "disabled": {
      const { lockOut } = event;
      const detail = lockOutPhrase(client, lockOut);
      return entry(event.type, { reason: lockOut.cause, detail, uid: lockOut.uid });
    }
    case "expiring":
      return entry(event.type, {
        reason: client.failing ? "checker_failing" : "checker_hanging",
        detail: `it will be locked out at ${spokenTime(client.expires!)}: ${checksPhrase(client)}`,
      });
  }
}
