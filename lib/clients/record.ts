/** All that is known of a client beyond its configuration. Times are on the wall clock. */
import { type History, NOT_CHECKED } from "./history.ts";
import type { Settings } from "./settings.ts";
import type { Sightings } from "./sightings.ts";
import type { Standing } from "./standing.ts";

/** A run-time secret that is not in use, still in the encryption in which it was saved. */
export type ClosedSecret =
  /** The configured secret no longer opens it, but may have been half written. */
  | { readonly kind: "sealed"; readonly text: string; readonly name: string }
  /** From the Python server, and not yet opened. It may turn out to be the configured one. */
  | { readonly kind: "imported"; readonly text: string };

/** At most one of the two. */
export type RunTimeSecret = {
  /** Set at run time, in place of the configured one. */
  readonly secret?: Uint8Array;
  readonly closedSecret?: ClosedSecret;
};

export type ClientRecord = RunTimeSecret & {
  readonly settings: Settings;
  readonly standing: Standing;
  readonly sightings?: Sightings;
  readonly history: History;
};

export function firstRecord(settings: Settings, now: number): ClientRecord {
  return {
    settings,
    standing: { state: "good", basis: "first", deadline: now + settings.timeout },
    history: { created: now, lastEnabled: now, lastCheckerStatus: NOT_CHECKED },
  };
}
