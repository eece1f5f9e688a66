/** Appends events to audit.jsonl in the state directory, and rotates it by size. */
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { reasonOf } from "../base/errors.ts";
import { isoTime } from "../base/time.ts";
import type { Log } from "../system/log.ts";
import type { AuditEntry } from "./entry.ts";

export const AUDIT_FILE = "audit.jsonl";
const MAX_SIZE: number = 10 * 2 ** 20;
/** audit.jsonl.1 is the newest of them. */
const OLD_FILES = 4;
/** A file takes at least this many writes, so that it overshoots its size only slightly. */
const WRITES_TO_A_FILE = 100;
const OPEN_FOR = 100;

/** JSON leaves these bare, and a terminal or a line-splitter acts on them. */
const LOOSE_CHARACTERS = /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g;

export function auditJson(value: unknown): string {
  return JSON.stringify(value)
    .replace(LOOSE_CHARACTERS, (each) => `\\u${each.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Newest first. */
export function auditPaths(statedir: string): string[] {
  const path = join(statedir, AUDIT_FILE);
  return [path, ...Array.from({ length: OLD_FILES }, (_, at) => `${path}.${at + 1}`)];
}

export class Audit {
  #file?: Deno.FsFile;
  #size = 0;
  #failing = false;
  #unwritten = "";
  #batching = false;
  readonly #path: string;
  readonly #log: Log;
  readonly #maxSize: number;

  constructor(statedir: string, log: Log, maxSize: number = MAX_SIZE) {
    this.#path = join(statedir, AUDIT_FILE);
    this.#log = log;
    this.#maxSize = maxSize;
  }

  /** An entry is written at once. Those that follow it in the same tick share one more write. */
  record(entry: AuditEntry, now: number): void {
    this.#unwritten += `${auditJson({ time: `${isoTime(now)}Z`, ...entry })}\n`;
    if (!this.#batching || this.#unwritten.length >= this.#maxSize / WRITES_TO_A_FILE) {
      this.#write();
    }
    if (this.#batching) return;
    this.#batching = true;
    queueMicrotask(() => {
      this.#batching = false;
      this.#write();
    });
  }

  #write(): void {
    if (this.#unwritten === "") return;
    const lines = Buffer.from(this.#unwritten);
    this.#unwritten = "";
    try {
      if (this.#append(lines) >= this.#maxSize) this.#rotate();
      this.#failing = false;
    } catch (error) {
      if (!this.#failing) this.#log.error(`Cannot write to ${this.#path}: ${reasonOf(error)}`);
      this.#failing = true;
    }
  }

  /** Returns the new size. */
  #append(lines: Uint8Array): number {
    const file = this.#file ?? this.#open();
    let written = 0;
    try {
      while (written < lines.length) written += file.writeSync(lines.subarray(written));
    } catch (error) {
      // Half a line would spoil the next one too.
      if (written > 0) file.truncateSync(file.statSync().size - written);
      throw error;
    }
    return this.#size += written;
  }

  /** The file stays open only for a moment, so it may be moved away or deleted at any time. */
  #open(): Deno.FsFile {
    this.#file = Deno.openSync(this.#path, { append: true, create: true, mode: 0o600 });
    setTimeout(() => this.#close(), OPEN_FOR);
    this.#size = this.#file.seekSync(0, Deno.SeekMode.End);
    return this.#file;
  }

  #close(): void {
    this.#file?.close();
    this.#file = undefined;
  }

  #rotate(): void {
    this.#close();
    for (let age = OLD_FILES; age > 0; age--) {
      try {
        Deno.renameSync(
          age === 1 ? this.#path : `${this.#path}.${age - 1}`,
          `${this.#path}.${age}`,
        );
      } catch (error) {
        if (!(error instanceof Deno.errors.NotFound)) throw error;
      }
    }
  }
}
