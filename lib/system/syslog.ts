/**
 * The system's log: the journal, or else syslog. Neither is sent datagrams from here. Deno cannot
 * connect such a socket, and so spins for as long as a reader that has stopped has a full queue.
 */
import { Buffer } from "node:buffer";
import { printable } from "../base/text.ts";
import { writeAll } from "./files.ts";
import type { Level } from "./log.ts";
import type { Job, Shell } from "./shell.ts";

/** Where sd_journal_stream_fd(3) connects. */
export const JOURNAL_SOCKET = "/run/systemd/journal/stdout";

/** Leaves the path of syslog's socket in `$socket`, or nothing. */
export const FIND_SYSLOG = `for socket in /dev/log /run/systemd/journal/dev-log ""; do
  [ -S "$socket" ] && break
done`;

/** `logger` takes stream and datagram sockets alike. That of Busybox takes a line at a time. */
const LOGGER = `${FIND_SYSLOG}
[ -n "$socket" ] || exit 1
PATH=$PATH:/usr/bin:/bin
case $(logger --version) in *util-linux*)
  exec logger --socket "$socket" --socket-errors=on --prio-prefix --size 8192 --tag "$1"
esac
while IFS='<>' read -r _ priority text; do
  printf '%s\\n' "$text" | logger -t "$1" -p "daemon.$((priority % 8))" || exit 1
done`;

const DAEMON_FACILITY: number = 3 * 8;
const SEVERITIES: Readonly<Record<Level, number>> = {
  CRITICAL: 2,
  ERROR: 3,
  WARNING: 4,
  NOTICE: 5,
  INFO: 6,
  DEBUG: 7,
};

/** Our name, no unit, a priority, that each line has one of its own, and no forwarding. */
const JOURNAL_HEADER = `mandos\n\n${DAEMON_FACILITY + SEVERITIES.INFO}\n1\n0\n0\n0\n`;

export type Line = { readonly level: Level; readonly text: string };

export class Syslog {
  /** What each line starts with, where the journal does not say who wrote it. */
  readonly tag: string;
  readonly #service: string;
  readonly #shell: Shell;
  #journal?: Deno.Conn;
  #logger?: Job;
  #closed = false;

  constructor(servicename: string, shell: Shell) {
    this.#service = servicename === "Mandos" ? "" : `(${printable(servicename)}) `;
    this.tag = `Mandos ${this.#service}[${Deno.pid}]`;
    this.#shell = shell;
  }

  /** Waits for as long as the log does not read. False means that there is none. */
  async write(lines: readonly Line[]): Promise<boolean> {
    if (this.#journal !== undefined && await this.#toJournal(lines)) return true;
    return await this.#toJournal(lines) || await this.#toLogger(lines);
  }

  /** Gives up on a syslog that has stopped reading. */
  close(): Promise<void> {
    this.#closed = true;
    this.#logger?.end();
    return this.#shell.ended();
  }

  async #toJournal(lines: readonly Line[]): Promise<boolean> {
    const texts = lines.map(({ level, text }) =>
      `<${SEVERITIES[level]}>${this.#service}${level}: ${text}\n`
    );
    if (this.#journal === undefined) texts.unshift(JOURNAL_HEADER);
    try {
      this.#journal ??= await Deno.connect({ transport: "unix", path: JOURNAL_SOCKET });
      await writeAll(this.#journal, Buffer.from(texts.join("")));
      return true;
    } catch {
      this.#journal?.close();
      this.#journal = undefined;
      return false;
    }
  }

  async #toLogger(lines: readonly Line[]): Promise<boolean> {
    if (this.#closed) return false;
    const texts = lines.map(({ level, text }) =>
      `<${DAEMON_FACILITY + SEVERITIES[level]}>${level}: ${text}\n`
    );
    const logger = this.#logger = this.#shell.converse(LOGGER, { args: [this.tag], onLine() {} });
    logger.write(texts.join("")).then(logger.endInput);
    const taken = await logger.exit.then(({ code }) => code === 0, () => false);
    this.#logger = undefined;
    return taken;
  }
}
