/** Reads a large file bit by bit, which is faster than making room for all of it, twice. */
import { UserError } from "../base/errors.ts";
import { readIfPresent } from "../system/files.ts";
import { decodeAs, type Decoded, decodeText, encodingOf } from "./decode.ts";
import { MAX_FILE } from "./limits.ts";

/** A text in pieces of whole lines, which can be gone through any number of times. */
export type Pieces = Iterable<Decoded>;

export const PIECE_SIZE = 32_768;

function readAt(file: Deno.FsFile, start: number, buffer: Uint8Array): Uint8Array {
  file.seekSync(start, Deno.SeekMode.Start);
  return buffer.subarray(0, file.readSync(buffer) ?? 0);
}

/** It throws at the end if `changed`, so that nothing comes of a mixture. */
function* piecesOf(file: Deno.FsFile, size: number, changed: () => boolean): Generator<Decoded> {
  let buffer = new Uint8Array(PIECE_SIZE);
  for (let start = 0; start < size;) {
    const bytes = readAt(file, start, buffer);
    const end = start + bytes.length >= size ? bytes.length : bytes.lastIndexOf(0x0a) + 1;
    if (end > 0) yield decodeAs("utf-8", bytes.subarray(0, end));
    else if (bytes.length === buffer.length) buffer = new Uint8Array(2 * buffer.length);
    else throw new Error("short read");
    start += end;
  }
  if (changed()) throw new Error("changed");
}

/** Undefined for anything but a large, plain file of UTF-8. The usual reading names any fault. */
function openLarge(path: string): Deno.FsFile | undefined {
  let file: Deno.FsFile | undefined;
  try {
    const { isFile, size } = Deno.statSync(path);
    if (!isFile || size <= PIECE_SIZE || size > MAX_FILE) return undefined;
    file = Deno.openSync(path);
    if (encodingOf(readAt(file, 0, new Uint8Array(4))) === "utf-8") return file;
  } catch {
    // As above.
  }
  file?.close();
}

/**
 * What `use` makes of the file, if there is one. Should the file change or fail on the way, `use`
 * meets an error, which it must pass on, and is called again with all of it read at once.
 */
export function withPieces<T>(path: string, use: (pieces: Pieces) => T): T | undefined {
  using file = openLarge(path);
  if (file !== undefined) {
    const { size, ctime } = file.statSync();
    const changed = (): boolean => {
      const now = file.statSync();
      return now.size !== size || now.ctime?.getTime() !== ctime?.getTime();
    };
    try {
      return use({ [Symbol.iterator]: () => piecesOf(file, size, changed) });
    } catch (error) {
      if (error instanceof UserError && !changed()) throw error;
    }
  }
  const bytes = readIfPresent(path, MAX_FILE);
  return bytes && use([decodeText(bytes)]);
}
