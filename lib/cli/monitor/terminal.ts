/** The terminal in full-screen mode: keys in, rows out, and everything put back at the end. */
import { writeAllSync } from "../../system/files.ts";
import type { Size } from "./view.ts";

/** The other screen, no cursor, no wrapping at the margin; and the reverse. */
const ENTER = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE = "\x1b[0m\x1b[?7h\x1b[?25h\x1b[?1049l";

/** Escape sequences, without their Escape. */
const SEQUENCES: ReadonlyMap<string, string> = new Map(
  Object.entries({
    up: ["[A", "OA"],
    down: ["[B", "OB"],
    "page up": ["[5~", "v"],
    "page down": ["[6~"],
    home: ["[H", "OH", "[1~", "[7~"],
    end: ["[F", "OF", "[4~", "[8~"],
    f1: ["OP", "[11~", "[[A"],
  }).flatMap(([key, sequences]) => sequences.map((sequence): [string, string] => [sequence, key])),
);

/**
 * Splits input into keys. The rest is the start of an escape sequence, to be completed by the next
 * read: the "C" that ends an arrow key must never be taken for a command.
 */
export function splitKeys(input: string): { keys: string[]; rest: string } {
  const keys: string[] = [];
  let rest = input;
  while (rest !== "") {
    if (rest[0] !== "\x1b") {
      const code = rest.charCodeAt(0);
      keys.push(code < 0x20 ? `ctrl ${String.fromCharCode(code + 0x60)}` : rest[0]!);
      rest = rest.slice(1);
      continue;
    }
    const sequence = rest.slice(1).match(/^(\[\[.|\[[ -?]*[^ -?[]|O.|[^[O])/s)?.[0];
    if (sequence === undefined) break;
    keys.push(SEQUENCES.get(sequence) ?? "unknown");
    rest = rest.slice(sequence === "\x1b" ? 1 : 1 + sequence.length);
  }
  return { keys, rest };
}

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

  async *keys(): AsyncGenerator<string> {
    const buffer = new Uint8Array(256);
    let pending = "";
    for (
      let count, last = 0;
      (count = await Deno.stdin.read(buffer)) !== null;
      last = performance.now()
    ) {
      if (performance.now() - last > 1000) pending = ""; // That was the Escape key itself.
      const { keys, rest } = splitKeys(pending + String.fromCharCode(...buffer.subarray(0, count)));
      pending = rest;
      yield* keys;
    }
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
