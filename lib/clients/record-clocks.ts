/**
 * Each server dates its time-outs and lifts by its record clock, and the other servers compare those
 * dates with their sightings. A record clock goes with its server's wall clock, but takes no notice
 * when that is set while the server runs.
 */
import type { Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";

/** How far another server's record clock is ahead of our wall clock, at most. */
export type ClockLead = { readonly server: string; readonly lead: number };

/** What comparing clocks with another server has shown. */
export type ClockComparison = {
  readonly leadChanged: boolean;
  /** Our clocks may have stood still at some time up to this one, on the monotonic clock. */
  readonly stoppedUntil?: number;
};

/** A lead that later ones are held against, with the run of the server that it was measured on. */
type Baseline = { readonly run: string; readonly lead: number; readonly at: number };

/** Two measurements of the same clocks differ by less than this. */
export const CLOCK_TOLERANCE: number = 5 * SECOND;
/**
 * After a freeze, the heartbeats of that time arrive together, and each raises the lead by only a
 * little. So every measurement is held against one that is up to this old.
 */
const BASELINE_LASTS: number = 10 * SECOND;

/** Inside, each lead is kept over the monotonic clock, so that setting the wall clock moves none. */
export class RecordClocks {
  #own: number;
  readonly #peers = new Map<string, number>();
  readonly #baselines = new Map<string, Baseline>();
  readonly #startedAt: number;
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#own = clock.offset();
    this.#startedAt = clock.now();
  }

  /** How far our record clock is ahead of our wall clock. */
  get lead(): number {
    return Math.round(this.#own - this.#clock.offset());
  }

  get peerLeads(): ClockLead[] {
    const offset = this.#clock.offset();
    return [...this.#peers].map(([server, lead]) => ({ server, lead: Math.round(lead - offset) }));
  }

  /** Takes the leads that an earlier run has saved. */
  restore(lead: number, peerLeads: readonly ClockLead[]): void {
    const offset = this.#clock.offset();
    this.#own = offset + lead;
    for (const { server, lead } of peerLeads) this.#peers.set(server, offset + lead);
  }

  /**
   * Whether a time of the server's record clock cannot be placed until the clocks are compared: its
   * clock is not known, or has jumped ahead. A lead that was only saved is no sign of a jump, since
   * our own clock may have stood still while we were stopped.
   */
  needsComparing(server: string, time: number): boolean {
    if (!this.#peers.has(server)) return true;
    return this.hasCompared(server) && this.toMonotonic(time, server) === undefined;
  }

  /**
   * Whether the server's clock has been compared with ours since we started. A lead that was saved
   * before that is wrong if our wall clock stood still while we were stopped.
   */
  hasCompared(server: string): boolean {
    return this.#baselines.has(server);
  }

  /** Takes a new measurement, which was made on this `run` of the other server. */
  compare({ server, lead: overWallClock }: ClockLead, run: string): ClockComparison {
    const now = this.#clock.now();
    const lead = overWallClock + this.#clock.offset();
    const known = this.#peers.get(server) ?? Infinity;
    const baseline = this.#baselines.get(server);
    const isRecent = baseline !== undefined && now - baseline.at < BASELINE_LASTS;
    const before = isRecent ? baseline.lead : known;
    const hasGained = lead - before > CLOCK_TOLERANCE;
    if (hasGained || baseline?.run !== run) this.#baselines.set(server, { run, lead, at: now });
    else if (!isRecent) this.#baselines.set(server, { run, lead: before, at: now });

    const leadChanged = Math.abs(lead - known) >= SECOND;
    if (leadChanged) this.#peers.set(server, lead);
    if (!hasGained) return { leadChanged };
    if (baseline === undefined) return { leadChanged, stoppedUntil: this.#startedAt };
    // The other's record clock can jump only when it restarts. If it has not, we were frozen.
    return { leadChanged, stoppedUntil: baseline.run === run ? now : undefined };
  }

  /**
   * Gives a past time of a server's record clock on our monotonic clock, if that can be known.
   * Without a `server`, the record clock is ours.
   */
  toMonotonic(time: number, server: string | undefined): number | undefined {
    const lead = server === undefined ? this.#own : this.#peers.get(server);
    const now = this.#clock.now();
    return lead !== undefined && time - lead <= now + 1 ? Math.min(time - lead, now) : undefined;
  }
}
