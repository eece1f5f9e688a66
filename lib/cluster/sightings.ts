/**
 * What this server tells the others of the machines that it has seen. It tells only what it saw
 * itself, so two servers cannot keep a machine alive by telling each other.
 */
import { SECOND } from "../base/time.ts";
import type { Client } from "../clients/client.ts";
import type { FleetEvent } from "../clients/events.ts";
import type { Registry } from "../clients/registry.ts";
import type { Sighting } from "../clients/sightings.ts";
import { KEY_ID, type Seen, takeSome } from "./formats.ts";

/** With less than this left of the last sighting, a new one does not wait for the next heartbeat. */
const CLOSE_CALL: number = 10 * SECOND;
/** A sighting that is told twice is dated a little differently each time. */
export const DATING_ERROR: number = 2 * SECOND;

/** `lost` says that a check has failed since. */
type OwnSighting = Sighting & { readonly lost?: true };

function endOf({ at, unlock }: Sighting, { settings }: Client): number {
  return at + (unlock ? settings.extendedTimeout : settings.timeout);
}

export class SightingExchange {
  #urgent = false;
  /** By key ID, on the monotonic clock. */
  readonly #own = new Map<string, OwnSighting>();
  readonly #untold = new Set<string>();

  constructor(readonly registry: Registry) {}

  get urgent(): boolean {
    return this.#urgent;
  }

  get hasNews(): boolean {
    return this.#untold.size > 0;
  }

  follow(event: FleetEvent): void {
    if (event.type !== "seen" && event.type !== "lost") return;
    const { client, client: { config: { keyId } } } = event;
    if (!client.enabled || this.registry.byKey(keyId) !== client || !KEY_ID.test(keyId)) return;
    const [before, now] = [this.#own.get(keyId), this.registry.clock.now()];
    if (event.type === "seen") {
      this.#own.set(keyId, { at: now, unlock: event.unlock });
      this.#urgent ||= before === undefined || endOf(before, client) - now < CLOSE_CALL;
    } else if (before) this.#own.set(keyId, { ...before, lost: true });
    else return;
    this.#untold.add(keyId);
  }

  /** `written` is when the heartbeat was written, on our monotonic clock. */
  hear({ key, age, unlock = false, lost }: Seen, written: number): void {
    const client = this.registry.byKey(key);
    if (client === undefined) return;
    const at = written - age;
    client.seenElsewhere({ at, unlock });
    const isLatest = at + DATING_ERROR >= (client.sightings?.last ?? -Infinity);
    if (lost && isLatest) client.apply({ type: "lost_elsewhere" });
  }

  tellAgain(): void {
    for (const key of this.#own.keys()) this.#untold.add(key);
    this.#urgent = true;
  }

  /** For a heartbeat that is written at `now`. */
  take(now: number): Seen[] {
    const keys = takeSome(this.#untold);
    this.#urgent = this.#untold.size > 0;
    return keys.flatMap((key) => {
      const [client, sighting] = [this.registry.byKey(key), this.#own.get(key)!];
      const { at, unlock, lost } = sighting;
      const isWithdrawn = !unlock && client?.sightings === undefined;
      if (client?.enabled && !isWithdrawn && endOf(sighting, client) > now) {
        return [{ key, age: Math.max(Math.ceil(now - at), 0), unlock: unlock || undefined, lost }];
      }
      this.#own.delete(key);
      return [];
    });
  }
}
