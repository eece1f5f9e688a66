/** Gathers the addresses that are to be pinged at about the same time, and gives them to one fping. */
import type { Cancel, Clock } from "../base/clock.ts";
import { shellWord } from "../base/text.ts";
import { SECOND } from "../base/time.ts";
import type { Log } from "../system/log.ts";
import type { Job, Shell } from "../system/shell.ts";
import type { Ping } from "./fping-command.ts";

/** `alive` is undefined if fping ended without reporting on the address. */
type PingListener = (alive: boolean | undefined) => void;

/**
 * A packet for a dead neighbour waits in the socket's buffer, which holds about 500. When that is
 * full, pings to the living are lost too.
 */
const MAX_BATCH = 250;
/** A batch with a dead host runs for four seconds, and takes four descriptors. */
const MAX_RUNNING = 48;
/** Addresses a millisecond. Every fping reads the replies to all, and a burst would drown them. */
const MAX_RATE = 4;
/** A batch starts when no address has joined it for this long, times the number of batches. */
const QUIET_PERIOD = 10;
const LONGEST_WAIT = 250;
/**
 * One dead host keeps a batch running, and reading the replies to all others. So once this many
 * batches run, failing hosts get batches of their own, which gather for longer.
 */
const SEPARATE_FAILING_AT = 4;
const LONGEST_WAIT_IF_FAILING: number = SECOND;
/** Milliseconds between packets. An fping that is built with safe limits allows users no less. */
const PACKET_INTERVAL = "-i 1";

const RESULT_LINE = /^(\S+) is (alive|unreachable)\b/;
const TRIAL_HOSTS = ["127.0.0.1", "127.0.0.2"];
const TRIAL_LIMIT: number = 10 * SECOND;

export type Target = {
  readonly address: string;
  /** Its last check failed. */
  readonly failing: boolean;
  /** The longest that the ping may wait for others to join its batch. */
  readonly maxWait: number;
};

type PingBatch = {
  readonly key: string;
  readonly command: string;
  readonly failingOnly: boolean;
  readonly listeners: Map<string, Set<PingListener>>;
  lastJoined: number;
  startBy: number;
  cancel?: Cancel;
  job?: Job;
};

/** A test of whether an fping program can ping several hosts at once. */
type Trial = { passed?: boolean; repeatAt: number; pause: number };

export class Batches {
  readonly #gathering = new Map<string, PingBatch>();
  readonly #due = new Set<PingBatch>();
  readonly #running = new Set<Job>();
  #nextStart = 0;
  #pause?: Cancel;
  readonly #trials = new Map<string, Trial>();
  readonly #shell: Shell;
  readonly #clock: Clock;
  readonly #log: Log;

  constructor(shell: Shell, clock: Clock, log: Log) {
    this.#shell = shell;
    this.#clock = clock;
    this.#log = log;
  }

  /** Whether `program` answers for each of several hosts. Undefined until it has been tried. */
  works(program: string): boolean | undefined {
    let trial = this.#trials.get(program);
    if (trial === undefined) this.#trials.set(program, trial = { repeatAt: 0, pause: 10 * SECOND });
    if (!trial.passed && this.#clock.now() >= trial.repeatAt) this.#try(program, trial);
    return trial.passed;
  }

  /** Adds the target to a batch. The function that it returns cancels the ping. */
  add(
    { program, options }: Ping,
    { address, failing, maxWait }: Target,
    listener: PingListener,
  ): Cancel {
    const now = this.#clock.now();
    const command = program + options;
    const failingOnly = failing && this.#running.size >= SEPARATE_FAILING_AT;
    const key = `${failingOnly} ${command}`;
    const batch: PingBatch = this.#gathering.get(key) ??
      { key, command, failingOnly, listeners: new Map(), lastJoined: now, startBy: Infinity };
    this.#gathering.set(key, batch);
    const listeners = batch.listeners.get(address) ?? new Set();
    batch.listeners.set(address, listeners.add(listener));
    batch.lastJoined = now;
    const startBy = now + Math.min(maxWait, failingOnly ? LONGEST_WAIT_IF_FAILING : LONGEST_WAIT);
    if (startBy < batch.startBy || batch.listeners.size >= MAX_BATCH) {
      batch.startBy = Math.min(batch.startBy, startBy);
      this.#queueWhenReady(batch);
    }
    return () => {
      if (!listeners.delete(listener) || listeners.size > 0 || !batch.listeners.delete(address)) {
        return;
      }
      if (batch.listeners.size === 0) batch.job?.end();
    };
  }

  stop(): void {
    this.#due.clear();
    for (const job of this.#running) job.end();
  }

  #queueWhenReady(batch: PingBatch): void {
    batch.cancel?.();
    const quiet = batch.failingOnly ? Infinity : QUIET_PERIOD * (1 + this.#running.size);
    const start = Math.min(batch.lastJoined + quiet, batch.startBy);
    if (start > this.#clock.now() && batch.listeners.size < MAX_BATCH) {
      batch.cancel = this.#clock.at(start, () => this.#queueWhenReady(batch));
      return;
    }
    if (batch.listeners.size >= MAX_BATCH) this.#gathering.delete(batch.key);
    this.#due.add(batch);
    this.#startDue();
  }

  #startDue(): void {
    this.#pause?.();
    for (const batch of this.#due) {
      const now = this.#clock.now();
      if (this.#running.size >= MAX_RUNNING) return;
      if (now < this.#nextStart) {
        this.#pause = this.#clock.at(this.#nextStart, () => this.#startDue());
        return;
      }
      this.#nextStart = now + batch.listeners.size / MAX_RATE;
      this.#due.delete(batch);
      batch.cancel?.();
      if (this.#gathering.get(batch.key) === batch) this.#gathering.delete(batch.key);
      if (batch.listeners.size > 0) this.#run(batch);
    }
  }

  async #run(batch: PingBatch): Promise<void> {
    const report = (address: string, alive?: boolean): void => {
      const listeners = batch.listeners.get(address) ?? [];
      batch.listeners.delete(address);
      for (const listener of listeners) listener(alive);
    };
    batch.job = this.#start(batch.command, [...batch.listeners.keys()], report);
    await batch.job.exit.catch(() => {});
    for (const address of batch.listeners.keys()) report(address);
  }

  async #try(program: string, trial: Trial): Promise<void> {
    trial.repeatAt = Infinity;
    const unreported = new Set(TRIAL_HOSTS);
    const job = this.#start(
      `${program} -r 0 -t 50`,
      TRIAL_HOSTS,
      (host) => unreported.delete(host),
    );
    const cancel = this.#clock.at(this.#clock.now() + TRIAL_LIMIT, job.end);
    await job.exit.catch(() => {});
    cancel();
    if (unreported.size > 0 && trial.passed === undefined) {
      this.#log.info(`${program} does not answer for several hosts, so each check starts its own`);
    }
    trial.passed = unreported.size === 0;
    trial.repeatAt = this.#clock.now() + (trial.pause *= 2);
  }

  #start(
    command: string,
    addresses: readonly string[],
    report: (address: string, alive: boolean) => void,
  ): Job {
    const job = this.#shell.converse(
      `${command} ${PACKET_INTERVAL} -- ${addresses.map(shellWord).join(" ")}`,
      {
        onLine(line: string): void {
          const [, address, word] = line.match(RESULT_LINE) ?? [];
          if (address !== undefined) report(address, word === "alive");
        },
      },
    );
    job.endInput();
    this.#running.add(job);
    job.exit.catch(() => {}).then(() => {
      this.#running.delete(job);
      this.#startDue();
    });
    return job;
  }
}
