/** clients.json as the running server writes it: a snapshot, and journal lines added to its end. */
import type { Text } from "./decode.ts";
import { type Directory, STATE_FILE } from "./directory.ts";
import { type FoundReserve, Reserve } from "./reserve.ts";

/** A journal is left alone until it is this long, and longer than its snapshot. */
const SHORT_JOURNAL: number = 64 * 1024;

/** The file that an earlier release left. */
export type OldFormat = { readonly version: number; readonly text: Text; close(): void };

export class StateFile {
  readonly reserve: Reserve;
  /** Undefined while the file may not be as we left it, so that nothing can be added to it. */
  #size?: { readonly snapshot: number; total: number };
  #old?: OldFormat;
  readonly #directory: Directory;

  constructor(directory: Directory, old?: OldFormat, reserve?: FoundReserve) {
    this.reserve = new Reserve(directory, reserve);
    this.#directory = directory;
    this.#old = old;
  }

  get directory(): string {
    return this.#directory.path;
  }

  get hasJournal(): boolean {
    return this.#size === undefined || this.#size.total > this.#size.snapshot;
  }

  get wantsCompacting(): boolean {
    const { snapshot = 0, total = 0 } = this.#size ?? {};
    return total - snapshot > Math.max(snapshot, SHORT_JOURNAL);
  }

  async writeSnapshot(pieces: Iterable<string>): Promise<void> {
    if (this.#old) {
      await this.#directory.replace(`${STATE_FILE}.format-${this.#old.version}`, this.#old.text());
      this.#old.close();
      this.#old = undefined;
    }
    const size = await this.#directory.replace(STATE_FILE, pieces);
    this.#size = { snapshot: size, total: size };
  }

  /** False if that cannot be done, and it takes a snapshot. */
  async append(lines: Iterable<string>): Promise<boolean> {
    const size = this.#size;
    if (size === undefined) return false;
    try {
      for (const line of lines) {
        size.total = await this.#directory.append(STATE_FILE, size.total, line);
      }
      return true;
    } catch {
      this.#size = undefined;
      return false;
    }
  }
}
