/** Asks whether a machine is up at this moment, for `refuse_while_up`, however often it is asked. */
import type { Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import type { Client } from "../clients/client.ts";

type Probe = (client: Client, signal: AbortSignal) => Promise<boolean>;

export const PROBE_LIMIT: number = 3 * SECOND;
/**
 * sshd stops answering an address that leaves unauthenticated more than once a second. Without a
 * gap between probes, the holder of a copy could bring that about just by asking.
 */
export const PROBE_GAP: number = 1.5 * SECOND;

type Round = {
  readonly started: number;
  readonly up: Promise<boolean>;
  over: boolean;
  /** The next probe, for callers that arrived after this one had started. */
  next?: Promise<boolean>;
};

export class UpProbes {
  readonly #latest = new WeakMap<Client, Round>();
  readonly #clock: Clock;
  readonly #probe: Probe;

  constructor(clock: Clock, probe: Probe) {
    this.#clock = clock;
    this.#probe = probe;
  }

  /** True only if a probe that starts after this call finds the machine up. */
  async isUp(client: Client): Promise<boolean> {
    const round = this.#latest.get(client);
    if (round === undefined) return this.#start(client);
    // A running probe that fails answers this caller too. One that passes may predate the call.
    if (!round.over && !await round.up) return false;
    return round.next ??= new Promise((resolve) =>
      this.#clock.at(round.started + PROBE_GAP, () => resolve(this.#start(client)))
    );
  }

  #start(client: Client): Promise<boolean> {
    const { promise: up, resolve } = Promise.withResolvers<boolean>();
    const round: Round = { started: this.#clock.now(), up, over: false };
    this.#latest.set(client, round);
    const stop = new AbortController();
    const end = (answer: boolean): void => {
      round.over = true;
      cancel();
      stop.abort();
      resolve(answer);
    };
    const cancel = this.#clock.at(round.started + PROBE_LIMIT, () => end(false));
    this.#probe(client, stop.signal).then(end, () => end(false));
    return up;
  }
}
