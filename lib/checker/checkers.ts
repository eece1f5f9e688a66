/** Runs a client's checker: as the SSH proof, in a shared fping, or as a shell command. */
import type { Clock } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import type { Client } from "../clients/client.ts";
import { CRASHED, type ProbeVerdict } from "../clients/history.ts";
import { passableProof, proofOf, provesHostKey } from "../config/ssh-proof.ts";
import { systemClock } from "../system/clock.ts";
import { createLog, type Log } from "../system/log.ts";
import type { Shell } from "../system/shell.ts";
import type { RequestsElsewhere } from "./booting.ts";
import type { Check, CheckRunner } from "./check.ts";
import { runCommand, type RunningCheck, settled } from "./command.ts";
import { Batches } from "./fping-batches.ts";
import { pingOf } from "./fping-command.ts";
import { Names } from "./names.ts";
import { Pings } from "./pings.ts";
import { FAILED, Proofs } from "./proofs.ts";
import { Prover } from "./ssh-prover.ts";
import { checkerCommand, type PathOf } from "./template.ts";

export class Checkers implements CheckRunner {
  readonly #shell: Shell;
  readonly #pathOf: PathOf;
  readonly #batches: Batches;
  readonly #pings: Pings;
  readonly #proofs: Proofs;

  constructor(
    shell: Shell,
    pathOf: PathOf,
    log: Log = createLog("CRITICAL", () => {}),
    clock: Clock = systemClock,
    names: Names = new Names(clock),
  ) {
    this.#shell = shell;
    this.#pathOf = pathOf;
    this.#batches = new Batches(shell, clock, log);
    this.#pings = new Pings(clock, names, this.#batches);
    this.#proofs = new Proofs(clock, new Prover(clock, names, shell), shell, log);
  }

  shares(client: Client): boolean {
    const ping = pingOf(client.settings.checker);
    return ping !== undefined && this.#batches.works(ping.program) !== false;
  }

  needsSlot(client: Client): boolean {
    const ping = pingOf(client.settings.checker);
    return ping === undefined || !this.#pings.canShare(client, ping);
  }

  /** Whether only the holder of a host key can pass its checks. */
  proves(client: Client): boolean {
    const { settings: { checker }, config: { hostKeys }, history } = client;
    const finding = history.lastCheck?.finding;
    const proven = finding === "proved" ||
      (finding === "no_proof" && client.hasProved(passableProof(checker, hostKeys)?.keys ?? []));
    return provesHostKey(checker, hostKeys, { ...history, proven });
  }

  start(client: Client): Check {
    let command = client.settings.checker;
    try {
      command = checkerCommand(client, this.#pathOf);
    } catch (error) {
      // No retry would mend it, so it counts as a failed check, and not as an outage of the server.
      const stderr = `It could not be started: ${reasonOf(error)}`;
      return { command, ...settled({ status: CRASHED, stderr }) };
    }
    try {
      return { command, ...this.#run(client, command) };
    } catch (error) {
      return { command, ...settled({ notStarted: reasonOf(error) }) };
    }
  }

  /** Whether the machine is running, by a probe after this call. */
  isUp(client: Client): Promise<ProbeVerdict> {
    return this.#proofs.isUp(client);
  }

  /** From now on, a machine that waits for approval on another server counts as booting. */
  followCluster(cluster: RequestsElsewhere): void {
    this.#proofs.boots.follow(cluster);
  }

  /** Ends whatever outlives single checks. */
  stop(): void {
    this.#batches.stop();
  }

  #run(client: Client, command: string): RunningCheck {
    const { checker } = client.settings;
    const ping = pingOf(checker);
    if (ping !== undefined) {
      return this.#pings.start(client, ping) ?? runCommand(this.#shell, command);
    }
    const proof = proofOf(checker, client.config.hostKeys);
    if (proof === undefined) return runCommand(this.#shell, command);
    if ("fault" in proof) return settled({ status: FAILED, stderr: proof.fault });
    return this.#proofs.start(client, proof, command);
  }
}
