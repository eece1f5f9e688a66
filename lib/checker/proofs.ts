/** The checks of clients that have the SSH proof, and when one may fall back on its command. */
import type { Clock } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import type { Client } from "../clients/client.ts";
import { isImposture } from "../clients/history.ts";
import { passableProof, type Proof } from "../config/ssh-proof.ts";
import type { Log } from "../system/log.ts";
import type { Shell } from "../system/shell.ts";
import { type CheckOutcome, runCommand, type RunningCheck } from "./command.ts";
import type { ProofTarget, Prover } from "./ssh-prover.ts";
import { UpProbes } from "./up-probes.ts";

export const FAILED = 1;

function subjectOf({ settings, history }: Client, proof: Proof): ProofTarget {
  return { host: settings.host, proof, doubtful: history.lastCheck?.finding === "not_found" };
}

export class Proofs {
  readonly #warned = new WeakSet<Client>();
  readonly #probes: UpProbes;
  readonly #prover: Prover;
  readonly #shell: Shell;
  readonly #log: Log;

  constructor(clock: Clock, prover: Prover, shell: Shell, log: Log) {
    this.#probes = new UpProbes(clock, (client, signal) => this.#probe(client, signal));
    this.#prover = prover;
    this.#shell = shell;
    this.#log = log;
  }

  start(client: Client, proof: Proof, command: string): RunningCheck {
    const stop = new AbortController();
    const result = this.#check(client, proof, command, stop.signal)
      .catch((error) => ({ notStarted: reasonOf(error) }))
      .finally(() => stop.abort()); // Its other addresses may still be being tried.
    return { result, end: () => stop.abort() };
  }

  isUp(client: Client): Promise<boolean> {
    return this.#probes.isUp(client);
  }

  async #check(
    client: Client,
    proof: Proof,
    command: string,
    signal: AbortSignal,
  ): Promise<CheckOutcome> {
    const { finding, detail } = await this.#prover.prove(subjectOf(client, proof), signal);
    if (finding === "proved") {
      client.proved(proof.keys);
      return { status: 0, stderr: "", finding };
    }
    // Anyone can claim to have no algorithm in common, so that is believed only until the first pass.
    const fallsBack = finding === "no_proof" && proof.hasCommand && !client.hasProved(proof.keys);
    if (!fallsBack) return { status: FAILED, stderr: detail, finding };

    signal.throwIfAborted();
    if (!this.#warned.has(client)) {
      this.#warned.add(client);
      this.#log.warning(
        `${client.name} cannot take the SSH proof (${detail}), so it keeps its ssh-keyscan ` +
          "checker, which an impostor can pass",
      );
    }
    // Scanners before OpenSSH 9.8 reject -q, which only silences what the command throws away.
    const scan = runCommand(
      this.#shell,
      command.replace(/^(ssh-keyscan(?:\s+-t\s*\S+)?)\s+-q/, "$1"),
    );
    signal.addEventListener("abort", scan.end);
    const result = await scan.result;
    if (!("status" in result)) return result;
    return { ...result, stderr: `${detail}\n${result.stderr}`.trim(), finding };
  }

  /** A checker that is changed at run time does not take the guard away: the configured one serves. */
  async #probe(client: Client, signal: AbortSignal): Promise<boolean> {
    const { settings, config } = client;
    const proof = passableProof(settings.checker, config.hostKeys) ??
      passableProof(config.settings.checker, config.hostKeys);
    if (proof === undefined) return false;
    try {
      const { finding } = await this.#prover.prove(subjectOf(client, proof), signal);
      if (isImposture(finding)) client.impersonated(finding);
      return finding === "proved";
    } catch (error) {
      if (!signal.aborted) {
        this.#log.error(`Cannot ask if ${client.name} is up: ${reasonOf(error)}`);
      }
      return false;
    }
  }
}
