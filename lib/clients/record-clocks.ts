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
export type Comparison = "same" | "changed" | "may_have_stopped";

/** Two measurements of the same clocks differ by less than this. */
const TOLERANCE: number = 5 * SECOND;

export class RecordClocks {
  /** These are kept as leads over the monotonic clock, so setting the wall clock moves none. */
  #own: number;
  readonly #peers = new Map<string, number>();
  readonly #compared = new Set<string>();
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#own = clock.offset();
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

  /** Whether its clock has ever been compared with ours. */
  knows(server: string): boolean {
    return this.#peers.has(server);
  }

  /** Whether that has been done in this run. A saved lead is wrong if our clock has stood still. */
  hasCompared(server: string): boolean {
    return this.#compared.has(server);
  }

  /**
   * Takes a new measurement. If a server has gained on us since our last run, our wall clock may
   * have stood still while we were stopped.
   */
  compare({ server, lead }: ClockLead): Comparison {
    const measured = lead + this.#clock.offset();
    const gain = measured - (this.#peers.get(server) ?? Infinity);
    const isFirst = !this.hasCompared(server);
    this.#compared.add(server);
    if (Math.abs(gain) < SECOND) return "same";
    this.#peers.set(server, measured);
    return isFirst && gain > TOLERANCE ? "may_have_stopped" : "changed";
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
