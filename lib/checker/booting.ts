/** Whether a machine is in its initramfs, where an SSH server rightly has a key of its own. */
import { type Clock, wallTime } from "../base/clock.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import type { Client } from "../clients/client.ts";

/** A machine at its prompt asks within this time, since `mandos-client` retries every 10 seconds. */
export const BOOT_NOTICE: number = 15 * SECOND;
/** How long a machine is taken to stay in its initramfs after a request. */
const AFTER_REQUEST: number = MINUTE;

/** Its key has lately asked for the secret, and the machine has not passed a check since. */
export function isBooting({ history, settings, sightings }: Client, clock: Clock): boolean {
  // A sighting may be another server's.
  if (sightings?.unlock && clock.now() - sightings.last < AFTER_REQUEST) return true;
  const { lastCheckedOk = -Infinity, lastUnlock, lastRefusal, lastApprovalRequest } = history;
  const isRecent = (at: number | undefined, wait: number = 0): boolean =>
    at !== undefined && at >= lastCheckedOk && wallTime(clock) < at + wait + AFTER_REQUEST;
  const byCopy = lastRefusal?.reason === "still_up" || lastRefusal?.reason === "address";
  const answered = (lastUnlock?.at ?? -Infinity) >= (lastApprovalRequest ?? Infinity);
  return isRecent(lastUnlock?.at) || (!byCopy && isRecent(lastRefusal?.at)) ||
    isRecent(lastApprovalRequest, answered ? 0 : settings.approvalDelay);
}
