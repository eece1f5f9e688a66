/** The state directory: its lock, and replacing a file in it so that a crash cannot tear it. */
import { join } from "node:path";
import { UserError } from "../base/errors.ts";
import { writeTexts } from "../system/files.ts";

export const STATE_FILE = "clients.json";
export const PICKLE_FILE = "clients.pickle";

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

  async replace(name: string, content: Iterable<string>): Promise<void> {
    const directory = this.lock();
    const draft = join(this.path, `${name}.new`);
    const discard = (): Promise<void> => Deno.remove(draft).catch(() => {});
    try {
      await discard();
      using file = await Deno.open(draft, { write: true, createNew: true, mode: 0o600 });
      await writeTexts(file, content);
      await file.sync();
      await Deno.rename(draft, join(this.path, name));
    } catch (error) {
      await discard();
      throw error;
    }
    await directory.sync();
  }
}
