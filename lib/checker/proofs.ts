/** The checks and probes of clients that have the SSH proof, and what their findings mean. */
import type { Clock } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import type { Client } from "../clients/client.ts";
import type { CheckResult, ProbeVerdict, ProvenRoute } from "../clients/history.ts";
import { passableProof, type Proof } from "../config/ssh-proof.ts";
import type { Log } from "../system/log.ts";
import type { Shell } from "../system/shell.ts";
import { type CheckOutcome, runCommand, type RunningCheck } from "./command.ts";
import { BOOT_NOTICE, Boots } from "./booting.ts";
import type { ProofResult, ProofTarget, Prover } from "./ssh-prover.ts";
import { UpProbes } from "./up-probes.ts";

export const FAILED = 1;

/**
 * Whether a check gives no reason to think that the machine is running. One that was turned away or
 * could not be started leaves that open, and one that is not the proof cannot tell.
 */
function seemsDown({ status, finding, notStarted }: CheckResult): boolean {
  if (notStarted) return false;
  return finding === undefined || (status !== 0 && finding !== "turned_away");
}

export class Proofs {
  readonly boots: Boots;
  readonly #warned = new WeakSet<Client>();
  readonly #routes = new WeakMap<Client, ProvenRoute>();
  /** The checks after which the machine has passed a probe, so that they are out of date. */
  readonly #outdated = new WeakSet<CheckResult>();
  readonly #clock: Clock;
  readonly #probes: UpProbes;
  readonly #prover: Prover;
  readonly #shell: Shell;
  readonly #log: Log;

  constructor(clock: Clock, prover: Prover, shell: Shell, log: Log) {
    this.boots = new Boots(clock);
    this.#probes = new UpProbes(clock, (...args) => this.#probe(...args));
    this.#clock = clock;
    this.#prover = prover;
    this.#shell = shell;
    this.#log = log;
  }

  start(client: Client, proof: Proof, command: string): RunningCheck {
    const stop = new AbortController();
    const result = this.#check(client, proof, command, stop.signal)
      .then((outcome) =>
        client.config.refuseWhileUp ? { ...outcome, route: this.#routeOf(client) } : outcome
      )
      .catch((error) => ({ notStarted: reasonOf(error) }))
      .finally(() => stop.abort()); // Its other addresses may still be being tried.
    return { result, end: () => stop.abort() };
  }

  /** A probe that settles nothing leaves the answer to the checks. */
  async isUp(client: Client): Promise<ProbeVerdict> {
    const verdict = await this.#probes.isUp(client);
    const { lastCheck } = client.history;
    if (verdict !== "maybe_up" || !lastCheck || this.#outdated.has(lastCheck)) return verdict;
    return seemsDown(lastCheck) ? "down" : verdict;
  }

  #targetOf(client: Client, proof: Proof): ProofTarget {
    const doubtful = client.history.lastCheck?.finding === "not_found";
    return { host: client.settings.host, proof, doubtful, last: this.#routeOf(client) };
  }

  #routeOf(client: Client): ProvenRoute | undefined {
    const route = this.#routes.get(client) ?? client.history.lastCheck?.route;
    return route?.host === client.settings.host ? route : undefined;
  }

  async #check(
    client: Client,
    proof: Proof,
    command: string,
    signal: AbortSignal,
  ): Promise<CheckOutcome> {
    const { finding, detail, route } = await this.#prover.prove(
      this.#targetOf(client, proof),
      signal,
    );
    if (route !== undefined) this.#routes.set(client, route);
    if (finding === "proved") {
      client.proved(proof.keys);
      return { status: 0, stderr: "", finding };
    }
    if (finding === "another_key" && await this.#turnsOutToBoot(client, proof, signal)) {
      return { status: FAILED, stderr: detail, finding: "booting" };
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

  /**
   * An SSH server in the initramfs may answer before the machine has asked for its secret. So when
   * another key first takes the place of the right one, the check waits for such a request.
   */
  async #turnsOutToBoot(client: Client, proof: Proof, signal: AbortSignal): Promise<boolean> {
    const clock = this.#clock;
    const isNew = client.history.lastCheck?.finding !== "another_key" &&
      client.hasProved(proof.keys);
    if (isNew && !this.boots.isBooting(client) && !signal.aborted) {
      const wait = Math.min(BOOT_NOTICE, (client.deadline - clock.now()) / 2);
      await new Promise<void>((resolve) => {
        signal.addEventListener("abort", clock.at(clock.now() + wait, resolve));
        signal.addEventListener("abort", () => resolve());
      });
    }
    return this.boots.isBooting(client);
  }

  /** A checker that is changed at run time does not take the guard away: the configured one serves. */
  async #probe(
    client: Client,
    signal: AbortSignal,
    onConnection: () => void,
  ): Promise<ProbeVerdict> {
    const { settings, config } = client;
    const proof = passableProof(settings.checker, config.hostKeys) ??
      passableProof(config.settings.checker, config.hostKeys);
    if (proof === undefined) return "down";
    let result: ProofResult;
    try {
      result = await this.#prover.probe(this.#targetOf(client, proof), signal, onConnection);
    } catch (error) {
      if (!signal.aborted) {
        this.#log.error(`Cannot ask if ${client.name} is up: ${reasonOf(error)}`);
      }
      return "maybe_up";
    }
    const { finding, route, absent } = result;
    if (route !== undefined) this.#routes.set(client, route);
    if (finding === "proved") {
      if (client.history.lastCheck) this.#outdated.add(client.history.lastCheck);
      return "still_up";
    }
    // Another key is not reported: an SSH server in the initramfs of the asking machine has one.
    if (finding === "false_signature") client.impersonated(finding);
    if (finding === "turned_away") return finding;
    return absent ? "down" : "maybe_up";
  }
}
