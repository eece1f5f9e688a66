/** Finds and reads the saved state: ours, or else the Python server's. It changes no file. */
import { join } from "node:path";
import { reasonOf, UserError } from "../base/errors.ts";
import { ShapeError } from "../base/shape.ts";
import type { ClientConfig } from "../clients/settings.ts";
import type { Warn } from "../config/problem.ts";
import { openUnswapped, PIECE, readStream } from "../system/files.ts";
import { decodeState, peekHeader, type Text, textOf } from "./decode.ts";
import { PICKLE_FILE, RESERVE_FILE, STATE_FILE } from "./directory.ts";
import { type FoundReserve, LARGEST_RESERVE, withReserve } from "./reserve.ts";
import type { SavedState } from "./saved.ts";

const MAX_PICKLE: number = 256 * 2 ** 20;

/** State that has been opened, but not yet looked into. */
export type Found = {
  readonly path: string;
  readonly imported: boolean;
  /** The port that the system chose last time. */
  readonly port?: number;
  /** Our file as it was found, until `close`. */
  readonly text?: Text;
  readonly reserve?: FoundReserve;
  /** `progress` is called after each slow step. */
  decode(clients: readonly ClientConfig[], progress?: () => void): Promise<SavedState>;
  close(): void;
};

function refusal(path: string, reason: string): UserError {
  return new UserError(
    `Cannot restore the state in ${path}: ${reason}. The file is left as it is. Put back a good ` +
      "copy, or start with --no-restore, which forgets all lock-outs and run-time changes.",
  );
}

function open(path: string): Deno.FsFile | undefined {
  try {
    return openUnswapped(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    if (!(error instanceof Deno.errors.PermissionDenied)) throw refusal(path, reasonOf(error));
    throw new UserError(`Cannot read the state in ${path}: ${reasonOf(error)}. Run this as root.`);
  }
}

function* piecesOf(file: Deno.FsFile): Generator<Uint8Array> {
  const buffer = new Uint8Array(PIECE);
  for (let at = 0;;) {
    let count: number | null;
    try {
      file.seekSync(at, Deno.SeekMode.Start);
      count = file.readSync(buffer);
    } catch (error) {
      throw new ShapeError(reasonOf(error));
    }
    if (count === null) return;
    at += count;
    yield buffer.subarray(0, count);
  }
}

function readReserve(path: string): FoundReserve | undefined {
  using file = open(path);
  if (file === undefined) return undefined;
  try {
    const { size } = file.statSync();
    // It is written from its start, so one that starts with a blank has nothing.
    const first = new Uint8Array(1);
    if (file.readSync(first) === null || first[0] === 0x20) return { size, text: "" };
    file.seekSync(0, Deno.SeekMode.Start);
    return { size, text: new TextDecoder().decode(readStream(file, LARGEST_RESERVE)).trimEnd() };
  } catch (error) {
    throw refusal(path, reasonOf(error));
  }
}

function modifiedAt(path: string): number {
  try {
    return Deno.statSync(path).mtime?.getTime() ?? 0;
  } catch {
    return 0;
  }
}

async function naming(
  path: string,
  decode: () => SavedState | Promise<SavedState>,
): Promise<SavedState> {
  try {
    return await decode();
  } catch (error) {
    throw error instanceof ShapeError ? refusal(path, error.message) : error;
  }
}

async function findPickle(path: string): Promise<Found | undefined> {
  using file = open(path);
  if (file === undefined) return undefined;
  let bytes: Uint8Array;
  try {
    bytes = readStream(file, MAX_PICKLE, file.statSync().size);
  } catch (error) {
    throw refusal(path, reasonOf(error));
  }
  const modified = modifiedAt(path);
  const { importPickle } = await import("./import.ts");
  return {
    path,
    imported: true,
    decode: (clients, progress) =>
      naming(path, () => importPickle(bytes, modified, clients, progress)),
    close: () => void (bytes = new Uint8Array()),
  };
}

export async function findState(statedir: string, warn: Warn): Promise<Found | undefined> {
  const [path, picklePath] = [join(statedir, STATE_FILE), join(statedir, PICKLE_FILE)];
  const file = open(path);
  if (file === undefined) return await findPickle(picklePath);
  if (modifiedAt(picklePath) > modifiedAt(path)) {
    warn(`${picklePath} is newer than ${path}, but is imported only when that file is absent`);
  }
  const text = (): Iterable<string> => textOf(piecesOf(file));
  const reserve = readReserve(join(statedir, RESERVE_FILE));
  const header = peekHeader(text);
  // Now, because a checkout or Deno's cache may be closed to the daemon's account.
  if (header?.importing) await import("./legacy-secret.ts");
  return {
    path,
    imported: false,
    port: header?.port,
    text,
    reserve,
    decode: () => naming(path, () => withReserve(decodeState(text), reserve)),
    close: () => file.close(),
  };
}
