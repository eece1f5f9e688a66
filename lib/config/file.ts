/** The configuration's files. */
import { reasonOf, UserError } from "../base/errors.ts";
import { printable, shellWord } from "../base/text.ts";
import { readIfPresent, readLimited } from "../system/files.ts";
import { type Decoded, decodeText } from "./decode.ts";
import { type Ini, parseIni } from "./ini.ts";
import { MAX_FILE } from "./limits.ts";
import type { Warn } from "./problem.ts";

/** What editors and package managers leave behind, and notes. Nobody expects those to be read. */
const LEFT_OVER = /^[.#]|~$|\.(dpkg-\w+|ucf-\w+|rpm\w+|sw.)$|^readme/i;

type DropIn = { readonly path: string; readonly isPlainFile: boolean };

/** Undefined if there is no such file. */
export function readText(path: string): Decoded | undefined {
  const bytes = readIfPresent(path, MAX_FILE);
  return bytes && decodeText(bytes);
}

export function readIni(path: string, warn?: Warn): Ini | undefined {
  const decoded = readText(path);
  return decoded && parseIni(decoded, path, warn);
}

/** Whether users other than its owner and group have that `permission` on `path`. */
export function openToOthers(path: string, permission: number): boolean {
  return ((Deno.statSync(path).mode ?? 0) & permission) !== 0;
}

export function warnIfReadable(path: string, warn: Warn): void {
  if (!openToOthers(path, 0o004)) return;
  const advice = `Run: chmod 600 ${shellWord(path)}`;
  warn(printable(`${path} holds secrets, yet other users can read it. ${advice}`));
}

/** The files of `directory` that count, in order of name. */
export function dropInsOf(directory: string, warn: Warn): DropIn[] {
  const dropIns: DropIn[] = [];
  try {
    for (const { name, isFile } of Deno.readDirSync(directory)) {
      const path = `${directory}/${name}`;
      if (name.endsWith(".conf") && name[0] !== ".") dropIns.push({ path, isPlainFile: isFile });
      else if (!LEFT_OVER.test(name)) {
        warn(printable(`${path} is ignored, since its name does not end in ".conf"`));
      }
    }
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return [];
    throw new UserError(`Cannot read ${directory}: ${reasonOf(error)}`);
  }
  return dropIns.sort((a, b) => a.path < b.path ? -1 : 1);
}

/** Most drop-ins are small. Reading them all through one buffer spares most of the work. */
const SMALL = new Uint8Array(16_384);

function readPlain(path: string): Uint8Array {
  using file = Deno.openSync(path);
  for (let size = 0; size < SMALL.length;) {
    const count = file.readSync(SMALL.subarray(size));
    if (count === null) return SMALL.subarray(0, size);
    size += count;
  }
  return readLimited(path, MAX_FILE);
}

export function readDropIn({ path, isPlainFile }: DropIn): Decoded {
  try {
    // Opening one would wait for ever. A link to /dev/null is fine, and masks a file.
    if (!isPlainFile && Deno.statSync(path).isFifo) throw new Error("it is a named pipe");
    return decodeText(readPlain(path));
  } catch (error) {
    const isLink = !isPlainFile && error instanceof Deno.errors.NotFound;
    const reason = isLink ? "it is a broken link" : reasonOf(error);
    throw new UserError(printable(`Cannot read ${path}: ${reason}`));
  }
}
