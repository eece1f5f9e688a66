/** The SSH proof: some address of a host must sign a fresh key exchange with its host key. */
import type { Clock } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import type { Finding } from "../clients/history.ts";
import type { HostKey, Proof } from "../config/ssh-proof.ts";
import type { Shell } from "../system/shell.ts";
import { type Names, resolveWithGetent } from "./names.ts";
import type { ProofResult, SshExchange } from "./ssh-exchange.ts";

export type ProofTarget = {
  readonly host: string;
  readonly proof: Proof;
  /** The host's name was not found at the last check. */
  readonly doubtful: boolean;
};

/** As long as ssh-keyscan waits. */
const SILENCE_LIMIT: number = 5 * SECOND;
const CONNECTION_LIMIT: number = 10 * SECOND;
/** The next address is tried after this long, or sooner, so that all start within a second. */
const ATTEMPT_DELAY = 250;

/**
 * When a host's addresses give different findings, the one that comes first here counts. So an
 * impostor on one address rules out the fallback to the shell command.
 */
const PRECEDENCE: readonly Finding[] = [
  "proved",
  "false_signature",
  "another_key",
  "no_proof",
  "refused",
  "no_answer",
];

/** Out of descriptors or memory, which says nothing about the machine. */
const OUR_FAULT = /\(os error (12|23|24|105)\)/;

let library: Promise<typeof SshExchange> | undefined;

export function loadSsh(): Promise<typeof SshExchange> {
  // A module within ssh2 reads this as it loads, and a bundle has none.
  (globalThis as { __dirname?: string }).__dirname ??= "/";
  return library ??= import("./ssh-exchange.ts").then(({ SshExchange }) => SshExchange);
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
  async prove({ host, proof, doubtful }: ProofTarget, signal: AbortSignal): Promise<ProofResult> {
    if (!proof.keys.some((key) => key.verifiable)) {
      return { finding: "no_proof", detail: `its ${proof.keys[0]!.type} key cannot be verified` };
    }
    const known = await this.#names.lookUp(host, doubtful);
    const { addresses, reason } = known === "busy"
      ? await resolveWithGetent(this.#shell, host, signal)
      : known;
    if (addresses.length === 0) return { finding: "not_found", detail: `${host}: ${reason}` };

    const results = await this.#raceAddresses(addresses, async (address) => {
      const { finding, detail } = await this.#withEachKey(address, proof, signal);
      return { finding, detail: `${address} port ${proof.port}: ${detail}` };
    });
    results.sort((a, b) => PRECEDENCE.indexOf(a.finding) - PRECEDENCE.indexOf(b.finding));
    const detail = results.slice(0, 4).map(({ detail }) => detail).join("\n");
    return { finding: results[0]!.finding, detail };
  }

  /** Tries the next address when one fails or is slow, until one passes or all have failed. */
  #raceAddresses(
    addresses: readonly string[],
    attempt: (address: string) => Promise<ProofResult>,
  ): Promise<ProofResult[]> {
    const delay = Math.min(ATTEMPT_DELAY, SECOND / addresses.length);
    const untried = [...addresses];
    const results: ProofResult[] = [];
    let cancel = (): void => {};
    return new Promise<ProofResult[]>((resolve, reject) => {
      const next = (): void => {
        cancel();
        const address = untried.shift();
        if (address === undefined) return;
        if (untried.length > 0) cancel = this.#clock.at(this.#clock.now() + delay, next);
        attempt(address).then((result) => {
          if (result.finding === "proved") resolve([result]);
          else if (results.push(result) === addresses.length) resolve(results);
          else next();
        }, reject);
      };
      next();
    }).finally(() => untried.length = 0);
  }

  /** An SSH server shows one key for each exchange. If that is not ours, other types are tried. */
  async #withEachKey(address: string, proof: Proof, signal: AbortSignal): Promise<ProofResult> {
    const result = await this.#exchange(address, proof.port, proof.keys, signal);
    const keys = proof.keys.filter(({ type }) => type !== result.shown);
    if (result.shown === undefined || !keys.some((key) => key.verifiable)) return result;
    const other = await this.#withEachKey(address, { ...proof, keys }, signal);
    return other.finding === "proved" || other.finding === "false_signature" ? other : result;
  }

  async #exchange(
    hostname: string,
    port: number,
    keys: readonly HostKey[],
    signal: AbortSignal,
  ): Promise<ProofResult> {
    const exchange = new (await loadSsh())(keys);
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
    const end = this.#clock.now() + CONNECTION_LIMIT;
    let cancel = this.#clock.at(this.#clock.now() + SILENCE_LIMIT, giveUp);
    try {
      connection = await Deno.connect({ hostname, port, signal: connecting.signal });
      if (givenUp) connection.close(); // It connected at that very moment, and the write will fail.
      for (const buffer = new Uint8Array(4096);;) {
        for (let rest = exchange.takeOutput(); rest.length > 0;) {
          rest = rest.subarray(await connection.write(rest));
        }
        const count = await connection.read(buffer);
        if (count === null) return { finding: "no_answer", detail: "it hung up without signing" };
        const result = exchange.feed(buffer.subarray(0, count));
        if (result !== undefined) return result;
        cancel();
        cancel = this.#clock.at(Math.min(this.#clock.now() + SILENCE_LIMIT, end), giveUp);
      }
    } catch (error) {
      if (givenUp) return { finding: "no_answer", detail: "no answer in time" };
      if (OUR_FAULT.test(String(error))) throw error;
      const refused = error instanceof Deno.errors.ConnectionRefused;
      return { finding: refused ? "refused" : "no_answer", detail: reasonOf(error) };
    } finally {
      cancel();
      signal.removeEventListener("abort", giveUp);
      if (connection) giveUp();
    }
  }
}
