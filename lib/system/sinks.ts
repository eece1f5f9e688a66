/** Carries log lines to the system's log and the console, without ever making the server wait. */
import { Buffer } from "node:buffer";
import { isoTime, SECOND } from "../base/time.ts";
import { atMost } from "./clock.ts";
import { writeAll } from "./files.ts";
import type { LogSink } from "./log.ts";
import type { Line, Syslog } from "./syslog.ts";

const MAX_QUEUED = 20_000;
const MAX_LINE = 4000;
const BATCH = 1000;
/** The least time between two batches, since each wakes another thread, or starts a process. */
const PAUSE = 100;
/** The back-off between attempts to find a syslog, each of which starts a process. */
const RETRY = { first: SECOND, longest: 16 * SECOND } as const;

type Entry = Line & { readonly time: number; readonly onConsole?: boolean };

/** A bounded queue that is emptied in batches. */
class BatchQueue {
  readonly #queue: Entry[] = [];
  #lost = 0;
  #draining?: Promise<void>;
  #flushing = false;
  #endPause?: () => void;
  readonly #deliver: (batch: Entry[]) => Promise<number>;

  /** `deliver` resolves to the pause before the next batch. */
  constructor(deliver: (batch: Entry[]) => Promise<number>) {
    this.#deliver = deliver;
  }

  push(entry: Entry): void {
    if (this.#queue.length >= MAX_QUEUED) return void this.#lost++;
    if (this.#queue.push(entry) === BATCH) this.#endPause?.();
    this.#draining ??= this.#drain();
  }

  async flushed(): Promise<void> {
    this.#flushing = true;
    this.#endPause?.();
    await this.#draining;
    this.#flushing = false;
  }

  async #drain(): Promise<void> {
    while (this.#queue.length > 0) {
      const pause = await this.#deliver(this.#queue.splice(0, BATCH));
      if (this.#lost > 0 && this.#queue.length < BATCH) {
        const text = `${this.#lost} log lines were lost, because nothing was reading them`;
        this.#queue.push({ level: "ERROR", text, time: Date.now() });
        this.#lost = 0;
      }
      if (this.#flushing || this.#queue.length >= BATCH) continue;
      await atMost(pause, new Promise<void>((resolve) => this.#endPause = resolve));
    }
    this.#draining = undefined;
  }
}

type SinkOptions = {
  /** Log to standard error as well, not only when the system's log cannot be reached. */
  readonly console: boolean;
  /** Whether the system's log was there at the start. */
  readonly hasSyslog: boolean;
};

export class Sinks {
  #absent: boolean;
  #wait = 0;
  #nextTry = 0;
  readonly #alwaysConsole: boolean;
  readonly #console: BatchQueue;
  readonly #system: BatchQueue;

  constructor(syslog: Syslog, { console, hasSyslog }: SinkOptions) {
    this.#absent = !hasSyslog;
    this.#alwaysConsole = console;
    this.#console = new BatchQueue(async (batch) => {
      const texts = batch.map(({ time, level, text }) =>
        `${isoTime(time).slice(0, -3).replace("T", " ")} ${syslog.tag}: ${level}: ${text}\n`
      );
      await writeAll(Deno.stderr, Buffer.from(texts.join(""))).catch(() => {});
      return PAUSE;
    });
    this.#system = new BatchQueue(async (batch) => {
      // Syslog may start late or come back, so every batch is tried, except during a flood.
      if (batch.length < BATCH || performance.now() >= this.#nextTry) {
        this.#absent = !await syslog.write(batch);
        this.#wait = this.#absent ? Math.min(2 * this.#wait || RETRY.first, RETRY.longest) : 0;
        this.#nextTry = performance.now() + this.#wait;
      }
      if (!this.#absent) return PAUSE;
      for (const entry of batch) if (!entry.onConsole) this.#console.push(entry);
      return this.#nextTry - performance.now();
    });
  }

  readonly sink: LogSink = (level, text) => {
    const onConsole = this.#alwaysConsole || this.#absent;
    const entry = { level, text: text.slice(0, MAX_LINE), time: Date.now(), onConsole };
    if (onConsole) this.#console.push(entry);
    this.#system.push(entry);
  };

  /** Resolves once every line so far has been delivered. */
  async flushed(): Promise<void> {
    await this.#system.flushed();
    await this.#console.flushed();
  }
}
