/** The configuration's files. */
import { reasonOf, UserError } from "../base/errors.ts";
import { printable, shellWord } from "../base/text.ts";
import { readIfPresent } from "../system/files.ts";
import { type Decoded, decodeText } from "./decode.ts";
import { type Ini, parseIni } from "./ini.ts";
import { MAX_FILE } from "./limits.ts";
import type { Warn } from "./problem.ts";

/** What editors and package managers leave behind, and notes. Nobody expects those to be read. */
const LEFT_OVER = /^[.#]|~$|\.(dpkg-\w+|ucf-\w+|rpm\w+|sw.)$|^readme/i;

export type DropIn = { readonly path: string; readonly isPlainFile: boolean };

export function readText(path: string): Decoded | undefined {
  const bytes = readIfPresent(path, MAX_FILE);
  return bytes && decodeText(bytes);
}

export function readIni(path: string): Ini | undefined {
  const decoded = readText(path);
  return decoded && parseIni(decoded, path);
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

export function readDropIn({ path, isPlainFile }: DropIn): Decoded {
  let fault = "it is a broken link";
  try {
    // Opening a named pipe would wait for ever. A link to /dev/null masks a file.
    if (!isPlainFile && Deno.statSync(path).isFifo) fault = "it is a named pipe";
    else {
      const decoded = readText(path);
      if (decoded !== undefined) return decoded;
    }
  } catch (error) {
    if (error instanceof UserError) throw error;
    if (!(error instanceof Deno.errors.NotFound)) fault = reasonOf(error);
  }
  throw new UserError(`Cannot read ${path}: ${fault}`);
}
