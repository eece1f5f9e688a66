/** The terminal in full-screen mode: rows out, and everything put back at the end. */
import { writeAllSync } from "../../system/files.ts";
import type { Size } from "./view.ts";

/** The other screen, no cursor, no wrapping at the margin, pastes marked; and the reverse. */
const ENTER = "\x1b[?1049h\x1b[?25l\x1b[?7l\x1b[?2004h";
const LEAVE = "\x1b[0m\x1b[?2004l\x1b[?7h\x1b[?25h\x1b[?1049l";

export class Terminal implements Disposable {
  #drawn: readonly string[] = [];

  constructor() {
    Deno.stdin.setRaw(true);
    writeAllSync(Deno.stdout, ENTER);
  }

  get size(): Size {
    const { columns, rows } = Deno.consoleSize();
    return { columns: columns || 80, rows: rows || 24 };
  }

  /** Makes the next `draw` write every row. */
  forget(): void {
    this.#drawn = [];
  }

  draw(rows: readonly string[]): void {
    const changed = rows.map((row, at) =>
      row === this.#drawn[at] ? "" : `\x1b[${at + 1};1H\x1b[2K${row}`
    );
    this.#drawn = rows;
    writeAllSync(Deno.stdout, changed.join(""));
  }

  [Symbol.dispose](): void {
    try {
      writeAllSync(Deno.stdout, LEAVE);
      Deno.stdin.setRaw(false);
    } catch {
      // The terminal is gone.
    }
  }
}
