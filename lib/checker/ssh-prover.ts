/** The SSH proof: some address of a host must sign a fresh key exchange with its host key. */
import type { Clock } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import type { Finding } from "../clients/record.ts";
import type { HostKey, Proof } from "../config/ssh-proof.ts";
import type { Shell } from "../system/shell.ts";
import { type Names, resolveApart } from "./names.ts";
import type { Exchange, Verdict } from "./ssh-exchange.ts";

export type Subject = {
  readonly host: string;
  readonly proof: Proof;
  /** Its name was not found last time. */
  readonly doubtful: boolean;
};

/** As long as ssh-keyscan waits. */
const SILENCE_LIMIT: number = 5 * SECOND;
const CONNECTION_LIMIT: number = 10 * SECOND;
/** An address has this long to itself, and all have been started within a second. */
const HEAD_START = 250;

/** Of several addresses' findings, the first here counts. So an imposture rules out a fallback. */
const WEIGHT: readonly Finding[] = [
  "proved",
  "false_signature",
  "another_key",
  "no_proof",
  "refused",
  "no_answer",
];

/** Out of descriptors or memory, which says nothing about the machine. */
const OUR_FAULT = /\(os error (12|23|24|105)\)/;

let library: Promise<typeof Exchange> | undefined;

export function loadSsh(): Promise<typeof Exchange> {
  // A module within ssh2 reads this as it loads, and a bundle has none.
  (globalThis as { __dirname?: string }).__dirname ??= "/";
  return library ??= import("./ssh-exchange.ts").then(({ Exchange }) => Exchange);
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

  /** It rejects if the server itself was unable to try. */
  async prove({ host, proof, doubtful }: Subject, signal: AbortSignal): Promise<Verdict> {
    if (!proof.keys.some((key) => key.verifiable)) {
      return { finding: "no_proof", detail: `its ${proof.keys[0]!.type} key cannot be verified` };
    }
    const known = await this.#names.lookUp(host, doubtful);
    const { addresses, reason } = known === "busy"
      ? await resolveApart(this.#shell, host, signal)
      : known;
    if (addresses.length === 0) return { finding: "not_found", detail: `${host}: ${reason}` };

    const verdicts = await this.#inTurn(addresses, async (address) => {
      const { finding, detail } = await this.#withEachKey(address, proof, signal);
      return { finding, detail: `${address} port ${proof.port}: ${detail}` };
    });
    verdicts.sort((a, b) => WEIGHT.indexOf(a.finding) - WEIGHT.indexOf(b.finding));
    const detail = verdicts.slice(0, 4).map(({ detail }) => detail).join("\n");
    return { finding: verdicts[0]!.finding, detail };
  }

  /** Tries the next address when one fails or is slow, until one passes or all have failed. */
  #inTurn(
    addresses: readonly string[],
    attempt: (address: string) => Promise<Verdict>,
  ): Promise<Verdict[]> {
    const headStart = Math.min(HEAD_START, SECOND / addresses.length);
    const untried = [...addresses];
    const verdicts: Verdict[] = [];
    let cancel = (): void => {};
    return new Promise<Verdict[]>((resolve, reject) => {
      const next = (): void => {
        cancel();
        const address = untried.shift();
        if (address === undefined) return;
        if (untried.length > 0) cancel = this.#clock.at(this.#clock.now() + headStart, next);
        attempt(address).then((verdict) => {
          if (verdict.finding === "proved") resolve([verdict]);
          else if (verdicts.push(verdict) === addresses.length) resolve(verdicts);
          else next();
        }, reject);
      };
      next();
    }).finally(() => untried.length = 0);
  }

  /** A server shows one key, of the type agreed on. In a rotation, another type may be the one. */
  async #withEachKey(address: string, proof: Proof, signal: AbortSignal): Promise<Verdict> {
    const verdict = await this.#exchange(address, proof.port, proof.keys, signal);
    const keys = proof.keys.filter(({ type }) => type !== verdict.shown);
    if (verdict.shown === undefined || !keys.some((key) => key.verifiable)) return verdict;
    const other = await this.#withEachKey(address, { ...proof, keys }, signal);
    return other.finding === "proved" || other.finding === "false_signature" ? other : verdict;
  }

  async #exchange(
    hostname: string,
    port: number,
    keys: readonly HostKey[],
    signal: AbortSignal,
  ): Promise<Verdict> {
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
        const verdict = exchange.feed(buffer.subarray(0, count));
        if (verdict !== undefined) return verdict;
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
