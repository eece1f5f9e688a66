/** Writes the fleet's events to the log. */
import type { Failure, FleetEvent } from "../clients/events.ts";
import { quoted } from "../base/text.ts";
import { spokenDuration } from "../base/time.ts";
import { entryOf } from "./entry.ts";
import type { Log } from "../system/log.ts";
import { REFUSAL_PHRASES, resultPhrase } from "./phrases.ts";

const FAILURE_PHRASES: Readonly<Record<Failure, string>> = {
  version: "Unknown protocol version from",
  handshake: "Handshake failed with",
  timeout: "Dropped a stalled connection from",
  overload: "Too many connections: dropped the stalest, from",
  socket: "Could not take a connection from",
};

function tally({ count }: { readonly count?: number }): string {
  return count === undefined ? "" : ` (the last of ${count} like it that were not logged)`;
}

export function narrate(event: FleetEvent, log: Log): void {
  if (event.type === "proved" || event.type === "property" || event.type === "forgotten") return;
  if (event.type === "unknown_key") {
    return log.warning(
      `Client not found for key ID ${event.keyId}, address ${event.address}${tally(event)}`,
    );
  }
  if (event.type === "failed") {
    const { failure, address, reason } = event;
    const level = failure === "version" ? "error" : "warning";
    return log[level](
      `${FAILURE_PHRASES[failure]} ${address}${reason && `: ${reason}`}${tally(event)}`,
    );
  }
  const { name, settings } = event.client;
  switch (event.type) {
    case "unlocked":
      return log.info(`Sent its secret to ${name} at ${event.address}`);
    case "rejected":
      return log.warning(
        `Refused ${name} at ${event.address}: ${REFUSAL_PHRASES[event.reason]}${tally(event)}`,
      );
    case "need_approval":
      return log.info(
        `Client ${name} at ${event.address} needs approval within ${
          spokenDuration(settings.approvalDelay)
        }`,
      );
    case "disabled":
      return log.warning(`Disabling client ${name}, because ${entryOf(event)!.detail}`);
    case "expiring":
      return log.warning(`Client ${name} is expiring: ${entryOf(event)!.detail}`);
    case "changed":
      return log.info(`Client ${name} changed ${entryOf(event)!.detail}: ${event.change}`);
    case "check_started":
      return log.info(`Starting checker ${quoted(event.command, 400)} for ${name}`);
    case "check_finished": {
      const { result } = event;
      if (result.status === 0) return log.info(`Checker for ${name} succeeded`);
      const stderr = result.stderr && `: ${result.stderr}`;
      const level = result.status < 0 ? "warning" : "info";
      return log[level](`Checker for ${name} failed: it ${resultPhrase(result)}${stderr}`);
    }
    case "rekeyed":
    case "impostor":
    case "request_ended":
    case "secret_held":
      return;
    default:
      return log.info(`Client ${name} ${event.type} ${entryOf(event)!.detail}`);
  }
}
