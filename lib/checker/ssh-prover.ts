/** The SSH proof: some address of a host must sign a fresh key exchange with its host key. */
import type { Clock } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import type { Finding, ProvenRoute } from "../clients/history.ts";
import type { HostKey } from "../config/host-keys.ts";
import type { Proof } from "../config/ssh-proof.ts";
import type { Shell } from "../system/shell.ts";
import { type Addresses, type Names, resolveWithGetent } from "./names.ts";
import type { ExchangeResult, SshExchange } from "./ssh-exchange.ts";

export type ProofTarget = {
  readonly host: string;
  readonly proof: Proof;
  /** The host's name was not found at the last check. */
  readonly doubtful: boolean;
  /** How it last passed. That is tried first, so that one connection is usually enough. */
  readonly last?: ProvenRoute;
};

export type ProofResult = ExchangeResult & {
  /** How it passed, if it did. */
  readonly route?: ProvenRoute;
  /** The machine's SSH server is not there: nothing takes a connection, or another server does. */
  readonly absent?: boolean;
};

/** What the connections of one check or probe have in common. */
type Attempt = ProofTarget & {
  readonly signal: AbortSignal;
  /** How long a peer that has taken the connection may be silent. */
  readonly patience: number;
  readonly onConnection?: () => void;
};

/** As long as ssh-keyscan waits. */
const SILENCE_LIMIT: number = 5 * SECOND;
const CONNECTION_LIMIT: number = 10 * SECOND;
/** The next address is tried after this long, or sooner, so that all start within a second. */
const ATTEMPT_DELAY = 250;
/** How long a probe waits for the name, if it knows an address without that. */
const LOOKUP_LIMIT: number = 3 * SECOND;

/**
 * When a host's addresses give different findings, the one that comes first here counts. So an
 * impostor on one address rules out the fallback to the shell command.
 */
const PRECEDENCE: readonly Finding[] = [
  "proved",
  "false_signature",
  "turned_away",
  "another_key",
  "no_key",
  "no_proof",
  "refused",
  "no_answer",
  "not_found",
];

/** Findings that an SSH server without the machine's host key gives. */
const OF_A_STRANGER: readonly Finding[] = ["false_signature", "another_key", "no_key"];

/** Out of descriptors or memory, which says nothing about the machine. */
const OUR_FAULT = /\(os error (12|23|24|105)\)/;
/** No route to the network or to the host, or the connection was refused. */
const NOBODY_THERE = /\(os error (101|111|113)\)/;

let library: Promise<typeof SshExchange> | undefined;

export function loadSsh(): Promise<typeof SshExchange> {
  return library ??= import("./ssh-exchange.ts").then(({ SshExchange }) => SshExchange);
}

function combined(results: readonly ProofResult[]): ProofResult {
  const sorted = results
    .toSorted((a, b) => PRECEDENCE.indexOf(a.finding) - PRECEDENCE.indexOf(b.finding));
  const detail = sorted.slice(0, 4).map(({ detail }) => detail).join("\n");
  return { ...sorted[0]!, detail, absent: results.every(({ absent }) => absent) };
}

export class Prover {
  readonly #clock: Clock;
  readonly #names: Names;
  readonly #shell: Shell;

  constructor(clock: Clock, names: Names, shell: Shell) {
    this.#clock = clock;
    this.#names = names;
    this.#shell = shell;
  }

  /** It rejects if the Mandos server could not even try, as when it is out of descriptors. */
  async prove(target: ProofTarget, signal: AbortSignal): Promise<ProofResult> {
    const { keys } = target.proof;
    if (!keys.some((key) => key.verifiable)) {
      return { finding: "no_proof", detail: `its ${keys[0]!.type} key cannot be verified` };
    }
    return await this.#byName({ ...target, signal, patience: SILENCE_LIMIT });
  }

  /**
   * The proof for `refuse_while_up`. It waits longer for a slow peer, and does not depend on the
   * name service: the address that last passed says whether the machine is absent.
   */
  async probe(
    target: ProofTarget,
    signal: AbortSignal,
    onConnection: () => void,
  ): Promise<ProofResult> {
    const attempt = { ...target, signal, patience: CONNECTION_LIMIT, onConnection };
    const known = target.last?.address;
    if (known === undefined) return await this.#byName(attempt);
    const results = await this.#race([
      () => this.#atAddress(known, attempt),
      () => this.#byName(attempt, known), // It may have moved.
    ]);
    return { ...combined(results), absent: results[0]!.absent };
  }

  /** Tries the addresses of the host, other than `tried`. */
  async #byName(attempt: Attempt, tried?: string): Promise<ProofResult> {
    const lookup = this.#lookUp(attempt);
    const { addresses, reason } = await (tried === undefined ? lookup : this.#briefly(lookup));
    const isLast = (address: string): number => Number(address === attempt.last?.address);
    const untried = addresses.filter((address) => address !== tried)
      .sort((a, b) => isLast(b) - isLast(a));
    if (untried.length === 0) {
      return { finding: "not_found", detail: `${attempt.host}: ${reason ?? "No other address"}` };
    }
    return combined(await this.#race(untried.map((each) => () => this.#atAddress(each, attempt))));
  }

  async #lookUp({ host, doubtful, signal }: Attempt): Promise<Addresses> {
    const known = await this.#names.lookUp(host, doubtful);
    return known === "busy" ? await resolveWithGetent(this.#shell, host, signal) : known;
  }

  /** A lookup that fails or takes long finds nothing. */
  #briefly(lookup: Promise<Addresses>): Promise<Addresses> {
    return new Promise((resolve) => {
      const giveUp = (): void => resolve({ addresses: [], reason: "No answer in time" });
      const cancel = this.#clock.at(this.#clock.now() + LOOKUP_LIMIT, giveUp);
      lookup.then(resolve, giveUp).finally(cancel);
    });
  }

  /**
   * Starts the next attempt when one fails or is slow. It gives the first result that passes, or
   * else all of them in order.
   */
  #race(attempts: readonly (() => Promise<ProofResult>)[]): Promise<ProofResult[]> {
    const delay = Math.min(ATTEMPT_DELAY, SECOND / attempts.length);
    const results: ProofResult[] = [];
    let [started, failed] = [0, 0];
    let cancel = (): void => {};
    return new Promise<ProofResult[]>((resolve, reject) => {
      const next = (): void => {
        cancel();
        if (started === attempts.length) return;
        const at = started++;
        if (started < attempts.length) cancel = this.#clock.at(this.#clock.now() + delay, next);
        attempts[at]!().then((result) => {
          results[at] = result;
          if (result.finding === "proved") resolve([result]);
          else if (++failed === attempts.length) resolve(results);
          else next();
        }, reject);
      };
      next();
    }).finally(() => started = attempts.length);
  }

  async #atAddress(address: string, attempt: Attempt): Promise<ProofResult> {
    const { finding, detail, shown, absent } = await this.#withEachKey(
      address,
      attempt.proof.keys,
      attempt,
    );
    return {
      finding,
      detail: `${address} port ${attempt.proof.port}: ${detail}`,
      route: finding === "proved" ? { host: attempt.host, address, keyType: shown } : undefined,
      absent: absent || OF_A_STRANGER.includes(finding),
    };
  }

  /** An SSH server shows one key for each exchange. If that is not ours, other types are tried. */
  async #withEachKey(
    address: string,
    keys: readonly HostKey[],
    attempt: Attempt,
  ): Promise<ProofResult> {
    const result = await this.#exchange(address, keys, attempt);
    if (result.finding === "proved" || result.shown === undefined) return result;
    const rest = keys.filter(({ type }) => type !== result.shown);
    if (!rest.some((key) => key.verifiable)) return result;
    const other = await this.#withEachKey(address, rest, attempt);
    // Unless it lacks those keys too, it may be the machine in the middle of a change of keys, and
    // so the first finding would wrongly call it an impostor.
    return ["another_key", "no_key", "no_proof"].includes(other.finding) ? result : other;
  }

  async #exchange(
    hostname: string,
    keys: readonly HostKey[],
    { proof: { port }, last, signal, patience, onConnection }: Attempt,
  ): Promise<ProofResult> {
    const exchange = new (await loadSsh())(keys, last?.keyType);
    signal.throwIfAborted();
    const connecting = new AbortController();
    let connection: Deno.TcpConn | undefined;
    let givenUp = false;
    const giveUp = (): void => {
      if (givenUp) return;
      givenUp = true;
      if (connection) connection.close();
      else connecting.abort();
    };
    signal.addEventListener("abort", giveUp);
    const started = this.#clock.now();
    const end = started + CONNECTION_LIMIT;
    let cancel = this.#clock.at(started + SILENCE_LIMIT, giveUp);
    try {
      connection = await Deno.connect({ hostname, port, signal: connecting.signal });
      if (givenUp) connection.close(); // It connected at that very moment, and the write will fail.
      onConnection?.();
      for (const buffer = new Uint8Array(4096);;) {
        cancel();
        cancel = this.#clock.at(Math.min(this.#clock.now() + patience, end), giveUp);
        for (let rest = exchange.takeOutput(); rest.length > 0;) {
          rest = rest.subarray(await connection.write(rest));
        }
        const count = await connection.read(buffer);
        if (count === null) return { finding: "no_answer", detail: "it hung up without signing" };
        const result = exchange.feed(buffer.subarray(0, count));
        if (result !== undefined) return result;
      }
    } catch (error) {
      // If the time-out comes late, this server stood still, and may have missed the answer.
      const timedOut = givenUp && this.#clock.now() < started + SILENCE_LIMIT + SECOND;
      const absent = connection === undefined && (timedOut || NOBODY_THERE.test(String(error)));
      if (givenUp) return { finding: "no_answer", detail: "no answer in time", absent };
      if (OUR_FAULT.test(String(error))) throw error;
      const refused = error instanceof Deno.errors.ConnectionRefused;
      return { finding: refused ? "refused" : "no_answer", detail: reasonOf(error), absent };
    } finally {
      cancel();
      signal.removeEventListener("abort", giveUp);
      if (connection) giveUp();
    }
  }
}
