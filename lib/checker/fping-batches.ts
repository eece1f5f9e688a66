/** Gathers the addresses that are to be pinged at about the same time, and gives them to one fping. */
import type { Cancel, Clock } from "../base/clock.ts";
import { shellWord } from "../base/text.ts";
import { SECOND } from "../base/time.ts";
import type { Log } from "../system/log.ts";
import type { Job, Shell } from "../system/shell.ts";
import type { Ping } from "./fping-command.ts";

/** Undefined means that fping ended without a word about the address. */
export type Hear = (alive: boolean | undefined) => void;

/**
 * A packet for a dead neighbour waits in the socket's buffer, which holds about 500. When that is
 * full, pings to the living are lost too.
 */
const MAX_BATCH = 250;
/** A batch with a dead host runs for four seconds, and takes four descriptors. */
const MAX_RUNNING = 48;
/** Addresses a millisecond. Every fping reads the replies to all, and a burst would drown them. */
const MAX_RATE = 4;
/** A batch starts when nobody has joined it for this long, times the batches that there are. */
const LULL = 10;
const LONGEST_WAIT = 250;
/**
 * One dead host keeps a batch running, and reading the replies to all others. So with this many
 * running, hosts that are probably dead are kept apart, and gathered for longer.
 */
const CROWD = 4;
const WAIT_OF_THE_DEAD: number = SECOND;
/** Milliseconds between packets. An fping that is built with safe limits allows users no less. */
const PACE = "-i 1";

const VERDICT = /^(\S+) is (alive|unreachable)\b/;
const TRIAL_HOSTS = ["127.0.0.1", "127.0.0.2"];
const TRIAL_LIMIT: number = 10 * SECOND;

export type Target = {
  readonly address: string;
  /** Its last check failed. */
  readonly failing: boolean;
  /** The longest that it can wait for others. */
  readonly patience: number;
};

type Batch = {
  readonly key: string;
  readonly command: string;
  readonly ofTheDead: boolean;
  readonly listeners: Map<string, Set<Hear>>;
  lastJoined: number;
  startBy: number;
  cancel?: Cancel;
  job?: Job;
};

type Trial = { verdict?: boolean; repeatAt: number; pause: number };

export class Batches {
  readonly #gathering = new Map<string, Batch>();
  readonly #due = new Set<Batch>();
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
    if (!trial.verdict && this.#clock.now() >= trial.repeatAt) this.#try(program, trial);
    return trial.verdict;
  }

  /** Has the target pinged. What it returns calls that off. */
  add({ program, options }: Ping, { address, failing, patience }: Target, hear: Hear): Cancel {
    const now = this.#clock.now();
    const command = program + options;
    const ofTheDead = failing && this.#running.size >= CROWD;
    const key = `${ofTheDead} ${command}`;
    const batch: Batch = this.#gathering.get(key) ??
      { key, command, ofTheDead, listeners: new Map(), lastJoined: now, startBy: Infinity };
    this.#gathering.set(key, batch);
    const listeners = batch.listeners.get(address) ?? new Set();
    batch.listeners.set(address, listeners.add(hear));
    batch.lastJoined = now;
    const startBy = now + Math.min(patience, ofTheDead ? WAIT_OF_THE_DEAD : LONGEST_WAIT);
    if (startBy < batch.startBy || batch.listeners.size >= MAX_BATCH) {
      batch.startBy = Math.min(batch.startBy, startBy);
      this.#review(batch);
    }
    return () => {
      if (!listeners.delete(hear) || listeners.size > 0 || !batch.listeners.delete(address)) return;
      if (batch.listeners.size === 0) batch.job?.end();
    };
  }

  stop(): void {
    this.#due.clear();
    for (const job of this.#running) job.end();
  }

  #review(batch: Batch): void {
    batch.cancel?.();
    const lull = batch.ofTheDead ? Infinity : LULL * (1 + this.#running.size);
    const start = Math.min(batch.lastJoined + lull, batch.startBy);
    if (start > this.#clock.now() && batch.listeners.size < MAX_BATCH) {
      batch.cancel = this.#clock.at(start, () => this.#review(batch));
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

  async #run(batch: Batch): Promise<void> {
    const tell = (address: string, alive?: boolean): void => {
      const listeners = batch.listeners.get(address) ?? [];
      batch.listeners.delete(address);
      for (const hear of listeners) hear(alive);
    };
    batch.job = this.#start(batch.command, [...batch.listeners.keys()], tell);
    await batch.job.exit.catch(() => {});
    for (const address of batch.listeners.keys()) tell(address);
  }

  async #try(program: string, trial: Trial): Promise<void> {
    trial.repeatAt = Infinity;
    const unheard = new Set(TRIAL_HOSTS);
    const job = this.#start(`${program} -r 0 -t 50`, TRIAL_HOSTS, (host) => unheard.delete(host));
    const cancel = this.#clock.at(this.#clock.now() + TRIAL_LIMIT, job.end);
    await job.exit.catch(() => {});
    cancel();
    if (unheard.size > 0 && trial.verdict === undefined) {
      this.#log.info(`${program} does not answer for several hosts, so each check starts its own`);
    }
    trial.verdict = unheard.size === 0;
    trial.repeatAt = this.#clock.now() + (trial.pause *= 2);
  }

  #start(
    command: string,
    addresses: readonly string[],
    tell: (address: string, alive: boolean) => void,
  ): Job {
    const job = this.#shell.converse(
      `${command} ${PACE} -- ${addresses.map(shellWord).join(" ")}`,
      {
        onLine(line: string): void {
          const [, address, word] = line.match(VERDICT) ?? [];
          if (address !== undefined) tell(address, word === "alive");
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
