/**
 * A file that takes locks while clients.json cannot be written. It is filled with blanks ahead of
 * time and then overwritten in place, which needs no free space on most file systems.
 */
import { Buffer } from "node:buffer";
import { ifShaped } from "../base/shape.ts";
import { type Directory, RESERVE_FILE } from "./directory.ts";
import { savedRecords } from "./format-3.ts";
import type { SavedRecords, SavedState } from "./saved.ts";

/** Room for a lock on every client, between these sizes. */
const PER_CLIENT = 512;
const SMALLEST: number = 64 * 1024;
export const LARGEST_RESERVE: number = 4 * 2 ** 20;

/** Says that clients.json has had its one reprieve, or that a lock has found no room here. */
const NO_REPRIEVE = '"no reprieve"';

/** The file as it was found: its size, and its text up to the blanks. */
export type FoundReserve = { readonly size: number; readonly text: string };

/** The state with the locks that are in the reserve. A line that a crash tore is left out. */
export function withReserve(state: SavedState, reserve: FoundReserve | undefined): SavedState {
  const parsed = (line: unknown, path: string): SavedRecords =>
    savedRecords(JSON.parse(line as string), path);
  const records = reserve?.text.split("\n").flatMap((line) => ifShaped(parsed, line) ?? []) ?? [];
  return { ...state, records: [...state.records, ...records] };
}

export class Reserve {
  #size: number;
  #used: number;
  #allowsReprieve: boolean;
  readonly #directory: Directory;

  constructor(directory: Directory, { size, text }: FoundReserve = { size: 0, text: "" }) {
    this.#directory = directory;
    this.#size = size;
    this.#used = Math.min(Buffer.byteLength(text), size);
    this.#allowsReprieve = !text.split("\n").includes(NO_REPRIEVE);
  }

  /** Takes as many as there is room for. Throws if the file cannot be written. */
  async add(changes: readonly SavedRecords[]): Promise<void> {
    const lines: string[] = [];
    let room = this.#size - this.#used - 2 * NO_REPRIEVE.length;
    for (const records of changes) {
      const line = JSON.stringify(records);
      if ((room -= Buffer.byteLength(line) + 1) < 0) break;
      lines.push(line);
    }
    if (lines.length < changes.length) await this.useUpReprieve();
    if (lines.length > 0) await this.#write(lines);
  }

  /** Records that no later start may give a reprieve. False if this one may not either. */
  async useUpReprieve(): Promise<boolean> {
    if (!this.#allowsReprieve) return false;
    const recorded = await this.#write([NO_REPRIEVE]).then(() => true, () => false);
    this.#allowsReprieve = !recorded;
    return recorded;
  }

  /** To be called once clients.json has everything. A failure leaves the file as good as it was. */
  async renew(clients: number): Promise<void> {
    const wanted = Math.min(
      SMALLEST * Math.ceil(clients * PER_CLIENT / SMALLEST || 1),
      LARGEST_RESERVE,
    );
    try {
      if (this.#used > 0) await this.#directory.overwrite(RESERVE_FILE, 0, " ".repeat(this.#used));
      [this.#used, this.#allowsReprieve] = [0, true];
      if (this.#size >= wanted) return;
      const blanks = Array(wanted / SMALLEST).fill(" ".repeat(SMALLEST));
      this.#size = await this.#directory.replace(RESERVE_FILE, blanks);
    } catch {
      // The next snapshot tries again.
    }
  }

  async #write(lines: readonly string[]): Promise<void> {
    // The first line end parts these from what a crash may have left.
    const text = `\n${lines.join("\n")}\n`;
    const end = this.#used + Buffer.byteLength(text);
    if (end > this.#size) throw new Error("it is full");
    // The place is taken first, since another write may begin before this one has ended.
    const start = this.#used;
    this.#used = end;
    await this.#directory.overwrite(RESERVE_FILE, start, text).catch((error) => {
      if (this.#used === end) this.#used = start;
      throw error;
    });
  }
}
