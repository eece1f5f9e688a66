/** Holds back the events that a peer can cause at will, once they become a flood. */
import type { Cancel, Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import type { FleetEvent, Listener } from "../clients/events.ts";

/** Of each kind, this many pass in a window. */
export const BURST = 20;
export const WINDOW: number = 10 * SECOND;

type Floodable = Extract<FleetEvent, { type: "unknown_key" | "failed" | "rejected" | "impostor" }>;
type Window = { passed: number; held: number; last?: Floodable; cancel: Cancel };

export class FloodGate {
  readonly #windows = new Map<string, Window>();
  readonly #clock: Clock;
  readonly #next: Listener;

  constructor(clock: Clock, next: Listener) {
    this.#clock = clock;
    this.#next = next;
  }

  follow(event: FleetEvent): void {
    if (event.type === "unknown_key") this.#admit(event.type, event);
    else if (event.type === "failed") this.#admit(event.failure, event);
    else if (event.type === "rejected") this.#admit(`${event.reason} ${event.client.name}`, event);
    else if (event.type === "impostor") this.#admit(`impostor ${event.client.name}`, event);
    else this.#next(event);
  }

  /** Passes on the summaries that are still owed. */
  stop(): void {
    for (const [kind, window] of [...this.#windows]) {
      window.cancel();
      this.#summarise(kind, window);
    }
  }

  #admit(kind: string, event: Floodable): void {
    const window = this.#windows.get(kind) ?? this.#open(kind, 0);
    if (window.passed < BURST) {
      window.passed++;
      return this.#next(event);
    }
    window.held++;
    window.last = event;
  }

  #open(kind: string, passed: number): Window {
    const cancel = this.#clock.at(this.#clock.now() + WINDOW, () => {
      this.#summarise(kind, window);
      // While the flood lasts, the summary is all that passes.
      if (window.held > BURST) this.#open(kind, BURST);
    });
    const window: Window = { passed, held: 0, cancel };
    this.#windows.set(kind, window);
    return window;
  }

  #summarise(kind: string, { last, held }: Window): void {
    this.#windows.delete(kind);
    if (last !== undefined) this.#next({ ...last, count: held });
  }
}
