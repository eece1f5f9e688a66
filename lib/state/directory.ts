/** The state directory: its lock, and writing a file in it so that a crash spoils nothing older. */
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { UserError } from "../base/errors.ts";
import { writeAll, writeTexts } from "../system/files.ts";

export const STATE_FILE = "clients.json";
export const RESERVE_FILE = "clients.json.reserve";
export const PICKLE_FILE = "clients.pickle";

/** What the running server needs of it. */
export type Directory = Pick<StateDirectory, "path" | "replace" | "append" | "overwrite">;

export class StateDirectory {
  #handle?: Deno.FsFile;

  constructor(readonly path: string) {}

  /**
   * Takes the directory for this process. The lock is on the directory itself, so it needs no
   * write, and it ends with the process. Throws a UserError if another server has it.
   */
  lock(): Deno.FsFile {
    if (this.#handle !== undefined) return this.#handle;
    const handle = Deno.openSync(this.path);
    if (!handle.tryLockSync(true)) {
      handle.close();
      throw new UserError(
        `Another Mandos server is using the state directory ${this.path}. ` +
          "Stop it, or give this one a --statedir of its own.",
      );
    }
    return this.#handle = handle;
  }

  /** Returns the new file's size. */
  async replace(name: string, content: Iterable<string>): Promise<number> {
    const directory = this.lock();
    const draft = join(this.path, `${name}.new`);
    const discard = (): Promise<void> => Deno.remove(draft).catch(() => {});
    let size: number;
    try {
      await discard();
      using file = await Deno.open(draft, { write: true, createNew: true, mode: 0o600 });
      await writeTexts(file, content);
      await file.sync();
      size = (await file.stat()).size;
      await Deno.rename(draft, join(this.path, name));
    } catch (error) {
      await discard();
      throw error;
    }
    await directory.sync();
    return size;
  }

  /** Adds `text` to a file that must have `size` bytes, and returns its new size. */
  async append(name: string, size: number, text: string): Promise<number> {
    const bytes = Buffer.from(text);
    using file = await Deno.open(join(this.path, name), { append: true });
    if (file.statSync().size !== size) throw new Error("somebody else has changed it");
    await writeAll(file, bytes);
    await file.syncData();
    return size + bytes.length;
  }

  /** Puts `text` in the place of the bytes at `offset`. */
  async overwrite(name: string, offset: number, text: string): Promise<void> {
    using file = await Deno.open(join(this.path, name), { write: true });
    file.seekSync(offset, Deno.SeekMode.Start);
    await writeAll(file, Buffer.from(text));
    await file.syncData();
  }
}
