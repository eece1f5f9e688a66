/** Finds and reads the saved state: ours, or else the Python server's. It changes no file. */
import { join } from "node:path";
import type { ClientConfig } from "../clients/settings.ts";
import type { Warn } from "../config/problem.ts";
import { reasonOf, UserError } from "../base/errors.ts";
import { readLimited } from "../system/files.ts";
import { ShapeError } from "../base/shape.ts";
import { PICKLE_FILE, STATE_FILE } from "./directory.ts";
import { decodeState, type SavedState } from "./format.ts";

const MAX_STATE: number = 256 * 2 ** 20;

/** State that has been read from disk, but not yet looked into. */
export type Found = {
  readonly path: string;
  readonly imported: boolean;
  /** `progress` is called after each slow step. */
  decode(clients: readonly ClientConfig[], progress?: () => void): Promise<SavedState>;
};

function refusal(path: string, reason: string): UserError {
  return new UserError(
    `Cannot restore the state in ${path}: ${reason}. The file is left as it is. Put back a good ` +
      "copy, or start with --no-restore, which forgets all lock-outs and run-time changes.",
  );
}

function read(path: string): { bytes: Uint8Array; modified: number } | undefined {
  try {
    return { bytes: readLimited(path, MAX_STATE), modified: modifiedAt(path) };
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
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

export async function findState(statedir: string, warn: Warn): Promise<Found | undefined> {
  const [path, picklePath] = [join(statedir, STATE_FILE), join(statedir, PICKLE_FILE)];
  const ours = read(path);
  if (ours !== undefined) {
    if (modifiedAt(picklePath) > ours.modified) {
      warn(`${picklePath} is newer than ${path}, but is imported only when that file is absent`);
    }
    return { path, imported: false, decode: () => naming(path, () => decodeState(ours.bytes)) };
  }
  const pickle = read(picklePath);
  if (pickle === undefined) return undefined;
  const { importPickle } = await import("./import.ts");
  return {
    path: picklePath,
    imported: true,
    decode: (clients, progress) =>
      naming(picklePath, () => importPickle(pickle.bytes, pickle.modified, clients, progress)),
  };
}
