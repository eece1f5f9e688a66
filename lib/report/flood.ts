/** Holds back the events that a peer can cause at will, once they become a flood. */
import type { Clock } from "../base/clock.ts";
import { Throttle } from "../base/throttle.ts";
import { SECOND } from "../base/time.ts";
import type { FleetEvent, Listener } from "../clients/events.ts";

/** Of each kind, this many pass in a window. */
export const BURST = 20;
export const WINDOW: number = 10 * SECOND;

type Floodable = Extract<FleetEvent, { type: "unknown_key" | "failed" | "rejected" | "impostor" }>;

export class FloodGate {
  readonly #throttle: Throttle<Floodable>;
  readonly #next: Listener;

  constructor(clock: Clock, next: Listener) {
    this.#next = next;
    this.#throttle = new Throttle(clock, {
      burst: BURST,
      window: WINDOW,
      sustain: true,
      summarise: (last, count) => next({ ...last, count }),
    });
  }

  follow(event: FleetEvent): void {
    if (event.type === "unknown_key") this.#admit(event.type, event);
    else if (event.type === "failed") this.#admit(event.failure, event);
    else if (event.type === "rejected") this.#admit(`${event.reason} ${event.client.name}`, event);
    else if (event.type === "impostor") this.#admit(`impostor ${event.client.name}`, event);
    else this.#next(event);
  }

  /** Passes on the pending summaries. */
  stop(): void {
    this.#throttle.flush();
  }

  #admit(kind: string, event: Floodable): void {
    if (this.#throttle.admit(kind, event)) this.#next(event);
  }
}
