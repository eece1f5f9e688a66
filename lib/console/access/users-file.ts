/**
 * The file of users, which the console and its commands share. Each reads it afresh, so that a
 * change holds at once, and each changes it under a lock on its directory.
 */
import { join } from "node:path";
import { reasonOf, UserError } from "../../base/errors.ts";
import { SECOND } from "../../base/time.ts";
import { delay } from "../../system/clock.ts";
import { readStream, writeAllSync } from "../../system/files.ts";
import { decodeUsers, encodeUsers, type Users } from "./users.ts";

const MAX_SIZE: number = 32 * 1024 * 1024;
const LOCK_WAIT: number = 10 * SECOND;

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
    const before = this.#content();
    const users = this.#decoded(before);
    const result = edit(users);
    const after = encodeUsers(users);
    if (after !== before) this.#replace(directory, after);
    return result;
  }

  #content(): string {
    try {
      if (!Deno.lstatSync(this.path).isFile) throw new Error("it is not a regular file");
      using file = Deno.openSync(this.path);
      return new TextDecoder().decode(readStream(file, MAX_SIZE, file.statSync().size));
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) return encodeUsers({ users: [] });
      throw new UserError(`Cannot read ${this.path}: ${reasonOf(error)}`);
    }
  }

  #decoded(content: string): Users {
    try {
      return decodeUsers(content);
    } catch (error) {
      throw new UserError(
        `Cannot use ${this.path}: ${reasonOf(error)}. ` +
          "Restore it from a backup, or move it away and invite everyone again.",
      );
    }
  }

  async #lock(): Promise<Deno.FsFile> {
    const directory = await Deno.open(this.#directory).catch((error) => {
      throw new UserError(`Cannot open ${this.#directory}: ${reasonOf(error)}`);
    });
    for (const end = performance.now() + LOCK_WAIT; !directory.tryLockSync(true);) {
      if (performance.now() > end) {
        directory.close();
        throw new UserError(`Another process keeps ${this.#directory} locked. Stop the console.`);
      }
      await delay(10);
    }
    return directory;
  }

  /** Replaces the file atomically, and never writes through a symbolic link. */
  #replace(directory: Deno.FsFile, content: string): void {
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
      Deno.renameSync(draft, this.path);
      directory.syncSync();
    } catch (error) {
      throw new UserError(`Cannot write ${this.path}: ${reasonOf(error)}`);
    }
  }
}
