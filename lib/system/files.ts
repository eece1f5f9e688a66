/** Reading and writing whole buffers. */
import { Buffer } from "node:buffer";
import { reasonOf, UserError } from "../base/errors.ts";

export const PIECE: number = 128 * 1024;

/** Reads to the end, but never more than `limit` bytes. */
export function readStream(
  source: Pick<Deno.FsFile, "readSync">,
  limit: number,
  expected: number = 0,
): Uint8Array {
  const chunks: Uint8Array[] = [];
  let room = Math.min(expected, limit) + 1;
  for (let total = 0; total <= limit; room = 65_536) {
    const chunk = new Uint8Array(room);
    const count = source.readSync(chunk);
    if (count === null) return chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks);
    chunks.push(chunk.subarray(0, count));
    total += count;
  }
  throw new Error(`it is larger than the limit of ${limit} bytes`);
}

export function readLimited(path: string, limit: number): Uint8Array {
  using file = Deno.openSync(path);
  return readStream(file, limit, file.statSync().size);
}

/**
 * Opens a file in a directory that the daemon's user can write. Root must not be led from there to
 * a file that the user could not read, so it follows only links of its own.
 */
export function openUnswapped(path: string): Deno.FsFile {
  const entry = Deno.lstatSync(path);
  if (Deno.uid() !== 0 || (entry.isSymlink && entry.uid === 0)) return Deno.openSync(path);
  if (entry.isSymlink) throw new Error("it is a symbolic link that root did not make");
  if (!entry.isFile) throw new Error("it is not a regular file");
  const file = Deno.openSync(path);
  const { dev, ino } = file.statSync();
  if (dev === entry.dev && ino === entry.ino) return file;
  file.close();
  // A running server has put a new file in its place, or else the next look will tell.
  return openUnswapped(path);
}

/** Like `readLimited`, but a missing file is undefined, and any other fault names the file. */
export function readIfPresent(path: string, limit: number): Uint8Array | undefined {
  try {
    return readLimited(path, limit);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw new UserError(`Cannot read ${path}: ${reasonOf(error)}`);
  }
}

export async function writeAll(
  target: { write(bytes: Uint8Array): Promise<number> },
  bytes: Uint8Array,
): Promise<void> {
  for (let at = 0; at < bytes.length;) at += await target.write(bytes.subarray(at));
}

/** Goes through one buffer, so that megabytes leave no garbage and let other work in between. */
export async function writeTexts(
  target: { write(bytes: Uint8Array): Promise<number> },
  texts: Iterable<string>,
): Promise<void> {
  const encoder = new TextEncoder();
  const buffer = new Uint8Array(PIECE);
  let filled = 0;
  for (let text of texts) {
    for (;;) {
      const { read, written } = encoder.encodeInto(text, buffer.subarray(filled));
      filled += written;
      if (read === text.length) break;
      await writeAll(target, buffer.subarray(0, filled));
      filled = 0;
      text = text.slice(read);
    }
  }
  await writeAll(target, buffer.subarray(0, filled));
}

export function writeAllSync(
  target: { writeSync(bytes: Uint8Array): number },
  content: string | Uint8Array,
): void {
  const bytes = typeof content === "string" ? Buffer.from(content) : content;
  for (let at = 0; at < bytes.length;) at += target.writeSync(bytes.subarray(at));
}
