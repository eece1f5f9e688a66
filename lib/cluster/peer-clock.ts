/**
 * Notices that another server's monotonic clock has stood still, as in a paused virtual machine.
 * What that server saw before the freeze is older than it says.
 */
import { CLOCK_TOLERANCE } from "../clients/record-clocks.ts";
import type { Seen } from "./formats.ts";

/** The clock stood still for `span`, at some time between showing `after` and showing `before`. */
type Freeze = { readonly after: number; readonly before: number; readonly span: number };

/** Older freezes are forgotten. */
const MAX_FREEZES = 16;

export class PeerClock {
  /** How far our monotonic clock is ahead of the peer's, as closely as its heartbeats have shown. */
  #lag = Infinity;
  /** The latest time on the peer's clock up to which every freeze is known. */
  #confirmed = -Infinity;
  #freezes: Freeze[] = [];

  /** The peer's clock showed `at` at some time between `earliest` and `latest` on ours. */
  measure(at: number, earliest: number, latest: number): void {
    const [least, most] = [earliest - at, latest - at];
    if (least - this.#lag > CLOCK_TOLERANCE) {
      const freeze = { after: this.#confirmed, before: at, span: least - this.#lag };
      this.#freezes = [...this.#freezes, freeze].slice(-MAX_FREEZES);
    }
    this.#lag = Math.min(Math.max(this.#lag, least), most);
    if (most - this.#lag <= CLOCK_TOLERANCE) this.#confirmed = at;
  }

  /**
   * The age of a sighting in a heartbeat written at `at` on the peer's clock, plus the time which
   * that clock has lost since the sighting. In doubt, a check counts as made before a freeze, since
   * a machine that is up will pass another. An unlock counts as made after it, since a booting
   * machine passes no checks and could be locked out.
   */
  ageOf({ age, unlock }: Seen, at: number): number {
    return this.#freezes
      .filter(({ after, before }) => at - age <= (unlock ? after : before))
      .reduce((sum, { span }) => sum + span, age);
  }
}
