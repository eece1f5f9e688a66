/** A state directory whose writes take time, fail, and tear at any byte. */
import { Buffer } from "node:buffer";
import { decodeState, textOf } from "../../lib/state/decode.ts";
import { RESERVE_FILE, STATE_FILE } from "../../lib/state/directory.ts";
import { withReserve } from "../../lib/state/reserve.ts";

export class Disk {
  files = new Map();
  /** "ok", "full" or "read-only". A full disk still takes writes in place. */
  condition = "ok";
  /** The write that is under way, as what a power cut would leave of it. */
  #tear;
  /** Called as the next line is being added to the journal. */
  onAppend;

  constructor(chance) {
    this.chance = chance;
  }

  /** What a starting server finds. */
  load() {
    const [state, blanks] = [this.files.get(STATE_FILE), this.files.get(RESERVE_FILE)];
    if (state === undefined) return {};
    const reserve = blanks && { size: blanks.length, text: blanks.toString().trimEnd() };
    return { reserve, saved: withReserve(decodeState(() => textOf([state])), reserve) };
  }

  losePower() {
    this.#tear?.();
    this.#tear = undefined;
  }

  /** The directory as the process with this clock has it. */
  open(clock) {
    const write = async (name, after, torn) => {
      if (this.condition === "read-only") throw new Error("Read-only file system");
      this.#tear = torn && (() => this.files.set(name, torn()));
      await clock.sleep(1 + this.chance.below(20));
      this.#tear = undefined;
      this.files.set(name, after());
      return this.files.get(name).length;
    };
    const needRoom = () => {
      if (this.condition === "full") throw new Error("No space left on device");
    };
    return {
      path: "/state",
      replace: async (name, pieces) => {
        needRoom();
        const bytes = Buffer.from([...pieces].join(""));
        return await write(name, () => bytes);
      },
      append: async (name, size, text) => {
        const [before, line] = [this.files.get(name), Buffer.from(text)];
        if (before?.length !== size) throw new Error("somebody else has changed it");
        const part = () => line.subarray(0, this.#cutOf(line));
        if (this.condition === "full") this.files.set(name, Buffer.concat([before, part()]));
        needRoom();
        const zeros = () => Buffer.alloc(this.chance.oneOf([0, line.length]));
        const torn = () => Buffer.concat([before, part(), zeros()]);
        const written = write(name, () => Buffer.concat([before, line]), torn);
        this.onAppend?.();
        return await written;
      },
      overwrite: async (name, offset, text) => {
        if (!this.files.has(name)) throw new Error("No such file or directory");
        const patched = (bytes) => {
          const copy = Buffer.from(this.files.get(name));
          bytes.copy(copy, offset);
          return copy;
        };
        const bytes = Buffer.from(text);
        await write(
          name,
          () => patched(bytes),
          () => patched(bytes.subarray(0, this.#cutOf(bytes))),
        );
      },
    };
  }

  /** Any byte, and often one in the middle of a character. */
  #cutOf(bytes) {
    const inCharacter = bytes.findIndex((byte) => byte > 0x7f) + 1;
    return inCharacter > 0 && this.chance.happens(0.3)
      ? inCharacter
      : this.chance.below(bytes.length);
  }
}
