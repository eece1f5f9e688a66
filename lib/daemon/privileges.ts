/** The few things that are done as root, and giving root up. */
import { rmSync } from "node:fs";
import process from "node:process";
import { join } from "node:path";
import { reasonOf, UserError } from "../base/errors.ts";
import type { Warn } from "../config/problem.ts";
import type { Account } from "./host.ts";

export function writePidFile(warn: Warn): void {
  const write = (directory: string): void => {
    const path = join(directory, "mandos.pid");
    // In a container, /run may be open to all, and root must not write through a link there.
    const createNew = Deno.uid() === 0;
    if (createNew) rmSync(path, { force: true });
    Deno.writeTextFileSync(path, `${Deno.pid}\n`, { mode: 0o644, createNew });
  };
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

/** Changes the user and group of every thread of the process. */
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
