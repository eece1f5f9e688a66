/** Whether a machine is in its initramfs, where an SSH server rightly has a key of its own. */
import { type Clock, wallTime } from "../base/clock.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import type { Client } from "../clients/client.ts";

/** A machine at its prompt asks within this time, since `mandos-client` retries every 10 seconds. */
export const BOOT_NOTICE: number = 15 * SECOND;
/** How long a machine is taken to stay in its initramfs after a request. */
const AFTER_REQUEST: number = MINUTE;

/** The requests that wait for approval on other servers, as the cluster's `Sharing` gives them. */
export type RequestsElsewhere = {
  /** Oldest first. */
  requests(): readonly { readonly keyId: string; readonly since: number }[];
  onRequests(listener: () => void): void;
};

/** A wait for approval, on the wall clock. `ended` is Infinity while it lasts. */
type Wait = { readonly since: number; ended: number };

export class Boots {
  /** By key ID: the latest wait on another server of the cluster. */
  readonly #waitsElsewhere = new Map<string, Wait>();
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  follow(cluster: RequestsElsewhere): void {
    const update = (): void => {
      const now = wallTime(this.#clock);
      for (const wait of this.#waitsElsewhere.values()) wait.ended = Math.min(wait.ended, now);
      for (const { keyId, since } of cluster.requests()) {
        this.#waitsElsewhere.set(keyId, { since, ended: Infinity });
      }
    };
    update();
    cluster.onRequests(update);
  }

  /** Its key has lately asked for the secret, and the machine has not passed a check since. */
  isBooting({ config, history, settings, sightings }: Client): boolean {
    const clock = this.#clock;
    // A sighting may be another server's.
    if (sightings?.unlock && clock.now() - sightings.last < AFTER_REQUEST) return true;
    const { lastCheckedOk = -Infinity, lastUnlock, lastRefusal, lastApprovalRequest } = history;
    const isRecent = (at: number | undefined, wait: number = 0): boolean =>
      at !== undefined && at >= lastCheckedOk && wallTime(clock) < at + wait + AFTER_REQUEST;
    const elsewhere = this.#waitsElsewhere.get(config.keyId);
    if (elsewhere && isRecent(elsewhere.since, elsewhere.ended - elsewhere.since)) return true;
    const byCopy = lastRefusal?.reason === "still_up" || lastRefusal?.reason === "address";
    const answered = (lastUnlock?.at ?? -Infinity) >= (lastApprovalRequest ?? Infinity);
    return isRecent(lastUnlock?.at) || (!byCopy && isRecent(lastRefusal?.at)) ||
      isRecent(lastApprovalRequest, answered ? 0 : settings.approvalDelay);
  }
}
