/**
 * The file of users, which the console and its commands share. Each reads it afresh, so that a
 * change holds at once, and each changes it under a lock on its directory.
 */
import { join } from "node:path";
import { reasonOf, UserError } from "../../base/errors.ts";
import { SECOND } from "../../base/time.ts";
import { delay } from "../../system/clock.ts";
import { readStream, writeAllSync } from "../../system/files.ts";
import { decodeUsers, encodeUsers, FORMAT, NewerFormat, type Users } from "./users.ts";

const MAX_SIZE: number = 32 * 1024 * 1024;
const LOCK_WAIT: number = 10 * SECOND;

/** Its message names the file and may quote it, so it is for the log and the commands only. */
export class UsersFileError extends UserError {}

export class UsersFile {
  readonly path: string;
  readonly #directory: string;
  #last?: { readonly content: string; readonly users: Users };

  constructor(directory: string) {
    this.#directory = directory;
    this.path = join(directory, "users.json");
  }

  /** The result is shared, and must not be changed. */
  read(): Users {
    const content = this.#content();
    if (this.#last?.content !== content) this.#last = { content, users: this.#decoded(content) };
    return this.#last.users;
  }

  /** Saves what `edit` does to the users. If it throws, nothing is changed. */
  async change<T>(edit: (users: Users) => T): Promise<T> {
    using directory = await this.#lock();
    const content = this.#content();
    const users = this.#decoded(content);
    const before = encodeUsers(users);
    const result = edit(users);
    const after = encodeUsers(users);
    if (after === before) return result;
    // An older release cannot read this format, so its file is kept for going back.
    const { format } = JSON.parse(content);
    if (format < FORMAT) this.#replace(directory, `${this.path}.format-${format}`, content);
    this.#replace(directory, this.path, after);
    return result;
  }

  #content(): string {
    try {
      if (!Deno.lstatSync(this.path).isFile) throw new Error("it is not a regular file");
      using file = Deno.openSync(this.path);
      return new TextDecoder().decode(readStream(file, MAX_SIZE, file.statSync().size));
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) return encodeUsers({ users: [] });
      throw new UsersFileError(`Cannot read ${this.path}: ${reasonOf(error)}`);
    }
  }

  #decoded(content: string): Users {
    try {
      return decodeUsers(content);
    } catch (error) {
      const advice = error instanceof NewerFormat
        ? "Upgrade Mandos, or restore the file from a backup."
        : "Restore it from a backup, or move it away and invite everyone again.";
      throw new UsersFileError(`Cannot use ${this.path}: ${reasonOf(error)}. ${advice}`);
    }
  }

  async #lock(): Promise<Deno.FsFile> {
    const directory = await Deno.open(this.#directory).catch((error) => {
      throw new UsersFileError(`Cannot open ${this.#directory}: ${reasonOf(error)}`);
    });
    for (const end = performance.now() + LOCK_WAIT; !directory.tryLockSync(true);) {
      if (performance.now() > end) {
        directory.close();
        throw new UsersFileError(
          `Another process keeps ${this.#directory} locked. Stop the console.`,
        );
      }
      await delay(10);
    }
    return directory;
  }

  /** Replaces a file atomically, and never writes through a symbolic link. */
  #replace(directory: Deno.FsFile, path: string, content: string): void {
    const draft = `${this.path}.new`;
    try {
      try {
        Deno.removeSync(draft);
      } catch (error) {
        if (!(error instanceof Deno.errors.NotFound)) throw error;
      }
      using file = Deno.openSync(draft, { write: true, createNew: true, mode: 0o600 });
      writeAllSync(file, content);
      file.syncSync();
      Deno.renameSync(draft, path);
      directory.syncSync();
    } catch (error) {
      throw new UsersFileError(`Cannot write ${path}: ${reasonOf(error)}`);
    }
  }
}
