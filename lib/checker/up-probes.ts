/** Asks whether a machine is up at this moment, for `refuse_while_up`, however often it is asked. */
import type { Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import type { Client } from "../clients/client.ts";
import type { ProbeVerdict } from "../clients/history.ts";

/** It calls `onConnection` for each connection that the peer takes. */
type Probe = (
  client: Client,
  signal: AbortSignal,
  onConnection: () => void,
) => Promise<ProbeVerdict>;

export const PROBE_LIMIT: number = 12 * SECOND;
/**
 * sshd stops answering an address that leaves unauthenticated more than once a second, and the
 * holder of a copy could bring that about just by asking. So each connection puts off the next probe
 * by this long, which leaves room for three servers behind one address, and for their checks.
 */
export const CONNECTION_GAP: number = 4 * SECOND;
/** After a quiet time, this many connections put off nothing. */
export const FREE_CONNECTIONS = 2;
/** The server drops a request after 15 seconds. This leaves time to find an address silent. */
const LONGEST_WAIT: number = 2 * CONNECTION_GAP;

type Round = { readonly answer: Promise<ProbeVerdict>; started: boolean };

/** The probes of one client: the one that waits or runs, and when the next may start. */
type Turns = { round?: Round; freeAt: number };

export class UpProbes {
  readonly #turns = new WeakMap<Client, Turns>();
  readonly #clock: Clock;
  readonly #probe: Probe;

  constructor(clock: Clock, probe: Probe) {
    this.#clock = clock;
    this.#probe = probe;
  }

  /** "still_up" only if a probe that starts after this call finds the machine up. */
  async isUp(client: Client): Promise<ProbeVerdict> {
    const turns = this.#turns.get(client) ?? { freeAt: -Infinity };
    this.#turns.set(client, turns);
    if (turns.round?.started) {
      // A running probe that fails answers this caller too. One that passes may predate the call.
      const answer = await turns.round.answer;
      if (answer !== "still_up") return answer;
    }
    return await (turns.round ??= this.#plan(client, turns)).answer;
  }

  #plan(client: Client, turns: Turns): Round {
    const clock = this.#clock;
    const { promise: answer, resolve } = Promise.withResolvers<ProbeVerdict>();
    const round: Round = { answer, started: false };
    const charge = (): void => {
      const from = Math.max(turns.freeAt, clock.now() - FREE_CONNECTIONS * CONNECTION_GAP);
      turns.freeAt = Math.min(from + CONNECTION_GAP, clock.now() + LONGEST_WAIT);
    };
    const start = (): void => {
      round.started = true;
      const stop = new AbortController();
      const end = (verdict: ProbeVerdict): void => {
        if (turns.round === round) turns.round = undefined;
        cancel();
        stop.abort();
        resolve(verdict);
      };
      const cancel = clock.at(clock.now() + PROBE_LIMIT, () => end("maybe_up"));
      this.#probe(client, stop.signal, charge).then(end, () => end("maybe_up"));
    };
    if (turns.freeAt <= clock.now()) start();
    else clock.at(turns.freeAt, start);
    return round;
  }
}
