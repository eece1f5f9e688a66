/**
 * What this server tells the others of the machines that it has seen. It tells only what it saw
 * itself, so two servers cannot keep a machine alive by telling each other.
 *
 * A routine sighting waits for the next regular heartbeat, and a crash would lose it. So it waits
 * only while every other server is seeing the machine itself, and none depends on being told.
 */
import { SECOND } from "../base/time.ts";
import type { Client } from "../clients/client.ts";
import type { FleetEvent } from "../clients/events.ts";
import type { Registry } from "../clients/registry.ts";
import { type Sighting, USUAL_SILENCE } from "../clients/sightings.ts";
import { KEY_ID, type Seen, takeSome } from "./formats.ts";
import { REST } from "./liveness.ts";
import type { Peer } from "./peers.ts";

/** With less than this left of the last sighting, a new one does not wait for the next heartbeat. */
const CLOSE_CALL: number = 10 * SECOND;
/** A sighting that is told twice is dated a little differently each time. */
export const DATING_ERROR: number = 2 * SECOND;

/** `lostAt` is when a check first failed after it. */
type OwnSighting = Sighting & { readonly lostAt?: number };

function endOf({ at, unlock }: Sighting, { settings }: Client): number {
  return at + (unlock ? settings.extendedTimeout : settings.timeout);
}

export class SightingExchange {
  #urgent = false;
  /** By key ID, on the monotonic clock. */
  readonly #own = new Map<string, OwnSighting>();
  readonly #untold = new Set<string>();
  /** The untold ones that are routine. */
  readonly #routine = new Set<string>();
  /** The keys whose last check passed here, with no unlock or change to the client since. */
  readonly #passing = new Set<string>();
  /** By key ID and then by run: when another server's check last passed, unless one has failed since. */
  readonly #passedElsewhere = new Map<string, Map<string, number>>();

  constructor(readonly registry: Registry) {}

  get urgent(): boolean {
    return this.#urgent;
  }

  /** Whether some sighting cannot wait for the next regular heartbeat. */
  hasNews(peers: readonly Peer[], config: string): boolean {
    const canWait = (key: string): boolean =>
      this.#routine.has(key) &&
      peers.every((peer) => peer.config === config && this.#isSeeing(peer, key));
    return !this.#untold.values().every(canWait);
  }

  follow(event: FleetEvent): void {
    const hasFailed = event.type === "check_finished" && event.result.status !== 0;
    if (hasFailed || event.type === "changed" || event.type === "enabled") {
      this.#routine.delete(event.client.config.keyId);
      this.#passing.delete(event.client.config.keyId);
    }
    if (event.type !== "seen" && event.type !== "lost") return;
    const { client, client: { config: { keyId } } } = event;
    if (!client.enabled || this.registry.byKey(keyId) !== client || !KEY_ID.test(keyId)) return;
    const [before, now] = [this.#own.get(keyId), this.registry.clock.now()];
    const isRoutine = event.type === "seen" && !event.unlock && this.#continuesRun(client, now);
    if (!isRoutine) this.#routine.delete(keyId);
    else if (!this.#untold.has(keyId)) this.#routine.add(keyId);
    if (event.type === "seen") {
      if (event.unlock) this.#passing.delete(keyId);
      else this.#passing.add(keyId);
      this.#own.set(keyId, { at: now, unlock: event.unlock });
      this.#urgent ||= before === undefined || endOf(before, client) - now < CLOSE_CALL;
    } else if (before) this.#own.set(keyId, { ...before, lostAt: now });
    else return;
    this.#untold.add(keyId);
  }

  /** `written` is when the heartbeat was written, on our monotonic clock. */
  hear({ key, age, unlock = false, lost }: Seen, written: number, run: string): void {
    const client = this.registry.byKey(key);
    if (client === undefined) return;
    const at = written - age;
    client.seenElsewhere({ at, unlock });
    const isLatest = at + DATING_ERROR >= (client.sightings?.last ?? -Infinity);
    // A sighting that has waited may arrive after a later check has failed here.
    const isLostHere = !unlock && at + DATING_ERROR < (this.#own.get(key)?.lostAt ?? -Infinity);
    if ((lost && isLatest) || (isLostHere && at === client.sightings?.last)) {
      client.apply({ type: "lost_elsewhere" });
    }
    const passes = this.#passedElsewhere.get(key) ?? new Map<string, number>();
    this.#passedElsewhere.set(key, passes.set(run, lost || unlock ? -Infinity : at));
  }

  tellAgain(): void {
    for (const key of this.#own.keys()) this.#untold.add(key);
    this.#routine.clear();
    this.#passedElsewhere.clear();
    this.#urgent = true;
  }

  /** For a heartbeat that is written at `now`. */
  take(now: number): Seen[] {
    const keys = takeSome(this.#untold);
    this.#urgent = this.#untold.size > 0;
    return keys.flatMap((key) => {
      const [client, sighting] = [this.registry.byKey(key), this.#own.get(key)!];
      const { at, unlock, lostAt } = sighting;
      const lost = lostAt !== undefined || undefined;
      this.#routine.delete(key);
      const isWithdrawn = !unlock && client?.sightings === undefined;
      if (client?.enabled && !isWithdrawn && endOf(sighting, client) > now) {
        return [{ key, age: Math.max(Math.ceil(now - at), 0), unlock: unlock || undefined, lost }];
      }
      this.#own.delete(key);
      return [];
    });
  }

  /** Whether a pass at `now` follows another, and `timeout` has room for twice the longest wait. */
  #continuesRun({ config: { keyId }, settings }: Client, now: number): boolean {
    const silence = now - (this.#own.get(keyId)?.at ?? -Infinity);
    const usual = USUAL_SILENCE * settings.interval;
    return this.#passing.has(keyId) && silence <= usual && usual + 2 * REST <= settings.timeout;
  }

  /** The peer's own sightings wait too, so the last that it has told may be that much older. */
  #isSeeing({ run }: Peer, key: string): boolean {
    const passed = this.#passedElsewhere.get(key)?.get(run) ?? -Infinity;
    const interval = this.registry.byKey(key)?.settings.interval ?? 0;
    return this.registry.clock.now() - passed <= USUAL_SILENCE * interval + REST;
  }
}
