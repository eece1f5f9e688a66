/** Carries log lines to syslog and the console, without ever making the server wait. */
import { Buffer } from "node:buffer";
import { writeAll } from "./files.ts";
import { childEnvironment, shellCommand } from "./shell.ts";
import { printable } from "../base/text.ts";
import { isoTime } from "../base/time.ts";
import type { Level, LogSink } from "./log.ts";

/** Deno 2.9 refuses /dev/log to a program without every permission; under systemd it is the second. */
export const SYSLOG_SOCKETS: readonly string[] = ["/dev/log", "/run/systemd/journal/dev-log"];

const DAEMON_FACILITY = 3;
const SEVERITIES: Readonly<Record<Level, number>> = {
  CRITICAL: 2,
  ERROR: 3,
  WARNING: 4,
  NOTICE: 5,
  INFO: 6,
  DEBUG: 7,
};
const MAX_QUEUED = 20_000;
const MAX_LINE = 4000;

export type SendDatagram = (path: string, text: string) => Promise<void>;

export type SinkOptions = {
  readonly servicename: string;
  /** Log to standard error as well, not only when syslog cannot be reached. */
  readonly console: boolean;
  readonly hasDevLog: boolean;
  readonly send: SendDatagram;
};

type Line = { readonly level: Level; readonly text: string; readonly time: number };

export class Sinks {
  readonly #queue: Line[] = [];
  #lost = 0;
  #draining?: Promise<void>;
  #sockets: readonly string[] = SYSLOG_SOCKETS;
  #logger?: WritableStreamDefaultWriter<Uint8Array>;
  readonly #name: string;
  readonly #options: SinkOptions;

  constructor(options: SinkOptions) {
    this.#options = options;
    const { servicename } = options;
    this.#name = servicename === "Mandos" ? servicename : `Mandos (${printable(servicename)})`;
  }

  readonly sink: LogSink = (level, text) => {
    if (this.#queue.length >= MAX_QUEUED) return void this.#lost++;
    this.#queue.push({ level, text: text.slice(0, MAX_LINE), time: Date.now() });
    this.#draining ??= this.#drain();
  };

  /** Resolves once every line so far has been delivered. */
  async flushed(): Promise<void> {
    await this.#draining;
  }

  async #drain(): Promise<void> {
    while (this.#queue.length > 0) {
      let console = "";
      for (const line of this.#queue.splice(0, 100)) {
        if (await this.#toSyslog(line) && !this.#options.console) continue;
        const time = isoTime(line.time).slice(0, -3).replace("T", " ");
        console += `${time} ${this.#name} [${Deno.pid}]: ${line.level}: ${line.text}\n`;
      }
      await writeAll(Deno.stderr, Buffer.from(console)).catch(() => {});
      if (this.#lost > 0 && this.#queue.length === 0) {
        this.sink("ERROR", `${this.#lost} log lines were lost, because nothing was reading them`);
        this.#lost = 0;
      }
    }
    this.#draining = undefined;
  }

  async #toSyslog({ level, text }: Line): Promise<boolean> {
    const priority = `<${DAEMON_FACILITY * 8 + SEVERITIES[level]}>`;
    for (const path of this.#sockets) {
      try {
        await this.#options.send(path, `${priority}${this.#name} [${Deno.pid}]: ${level}: ${text}`);
        return true;
      } catch (error) {
        if (!(error instanceof Deno.errors.NotCapable)) continue;
        this.#sockets = this.#sockets.filter((other) => other !== path);
      }
    }
    const refused = this.#sockets !== SYSLOG_SOCKETS && this.#options.hasDevLog;
    return refused && await this.#toLogger(`${priority}${level}: ${text}\n`);
  }

  /** The way to a syslog that is not systemd's, where the runtime will not open /dev/log. */
  async #toLogger(line: string): Promise<boolean> {
    try {
      this.#logger ??= shellCommand(
        'exec logger --prio-prefix --size 8192 --tag "$0"',
        [`${this.#name} [${Deno.pid}]`],
        { env: childEnvironment(), stdin: "piped" },
      ).spawn().stdin.getWriter();
      await this.#logger.write(Buffer.from(line));
      return true;
    } catch {
      this.#logger = undefined;
      return false;
    }
  }
}
