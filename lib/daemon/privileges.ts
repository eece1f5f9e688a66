/** The few things that are done as root, and giving root up. */
import process from "node:process";
import { join } from "node:path";
import type { Warn } from "../config/problem.ts";
import { reasonOf, UserError } from "../base/errors.ts";
import { shellCommand } from "../system/shell.ts";
import type { Account } from "./host.ts";

const OUR_FILE = /^(clients\.(json|pickle)|audit\.jsonl)(\.\w+)?$/;

/** The files in a directory that root has made for our state, or undefined if it is any other. */
function adoptableFiles(path: string): string[] | undefined {
  const { uid, mode } = Deno.statSync(path);
  if (Deno.uid() !== 0 || uid !== 0 || (mode! & 0o022) !== 0) return undefined;
  const entries = [...Deno.readDirSync(path)];
  return entries.every(({ name, isFile }) => isFile && OUR_FILE.test(name))
    ? entries.map(({ name }) => join(path, name))
    : undefined;
}

/**
 * Makes the state directory if it is missing. One that root has made for the purpose, holding
 * nothing but our files, is handed to the daemon's account. Any other is left as it is.
 */
export function prepareStateDirectory(path: string, account: Account): void {
  try {
    Deno.mkdirSync(join(path, ".."), { recursive: true, mode: 0o755 });
    Deno.mkdirSync(path, { recursive: true, mode: 0o700 });
    const files = adoptableFiles(path);
    for (const each of files ? [...files, path] : []) {
      Deno.chownSync(each, account.uid, account.gid);
    }
  } catch {
    // The first attempt to save says what is wrong.
  }
}

/** Whether a server started by this user could write in `path`, which exists. */
export async function couldSaveIn(path: string, { uid, gid }: Account): Promise<boolean> {
  const user = Deno.uid() === 0 ? { uid, gid } : {};
  const test = adoptableFiles(path) ? '[ -x "${0%/*}/" ]' : '[ -w "$0" ] && [ -x "$0" ]';
  return (await shellCommand(test, [path], { env: {}, ...user }).output()).success;
}

export function writePidFile(warn: Warn): void {
  const write = (directory: string): void =>
    Deno.writeTextFileSync(join(directory, "mandos.pid"), `${Deno.pid}\n`, { mode: 0o644 });
  try {
    try {
      write("/run");
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
      write("/var/run");
    }
  } catch (error) {
    warn(`Cannot write /run/mandos.pid: ${reasonOf(error)}`);
  }
}

/** It covers every thread of the process. */
export function dropRoot({ name, uid, gid }: Account): void {
  if (Deno.uid() !== 0) return;
  try {
    process.setgid!(gid);
    process.setuid!(uid);
  } catch (error) {
    throw new UserError(`Cannot change from root to the user ${name}: ${reasonOf(error)}`);
  }
}

export function hasGroupsOfRoot(): boolean {
  return Deno.uid() === 0 && process.getgroups!().length > 0;
}
