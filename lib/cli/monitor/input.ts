/**
 * Tells keys from pasted text. Most keys act at once and many are letters, so a paste must never be
 * read as keys, even where the terminal does not mark it.
 */
import { SECOND } from "../../base/time.ts";
import { atMost } from "../../system/clock.ts";
import { ACTING_KEYS, MOVING_KEYS } from "./keys.ts";

export type Input = { readonly key: string } | { readonly text: string };

/** No hand types two keys within this time. */
const BURST = 20;
/** A key that is held down must show its effect before it is let go. */
const LONGEST_BURST = 100;
/** A paste may come in pieces, so for this long after text, no key acts on a client or quits. */
const WARY = 300;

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
    "paste start": ["[200~"],
    "paste end": ["[201~"],
  }).flatMap(([key, sequences]) => sequences.map((sequence): [string, string] => [sequence, key])),
);
const NAMES: Readonly<Record<string, string>> = {
  "\x1b": "escape",
  "\r": "enter",
  "\n": "enter",
  "\b": "backspace",
  "\x7f": "backspace",
};

export const isCharacter = (key: string): boolean => [...key].length === 1;

/**
 * Splits input into keys. The rest is the start of an escape sequence, to be completed by the next
 * read: the "C" that ends an arrow key must never be taken for a command.
 */
export function splitKeys(input: string): { keys: string[]; rest: string } {
  const keys: string[] = [];
  // An Escape before "/" is a key of its own, or what follows would miss the filter.
  // deno-lint-ignore no-control-regex
  const token = /\x1b(\[\[.|\[[ -?]*[^ -?[]|O.|[^[O/\x1b])|\x1b(?![[O])|[^\x1b]/suy;
  let at = 0;
  for (let match; (match = token.exec(input)); at = token.lastIndex) {
    const [all, sequence] = match;
    if (sequence !== undefined) keys.push(SEQUENCES.get(sequence) ?? "unknown");
    else if (Object.hasOwn(NAMES, all)) keys.push(NAMES[all]!);
    else keys.push(all < " " ? `ctrl ${String.fromCharCode(all.charCodeAt(0) + 0x60)}` : all);
  }
  return { keys, rest: input.slice(at) };
}

const textOf = (keys: readonly string[]): string =>
  keys.map((key) => key === "enter" ? "\n" : isCharacter(key) ? key : "").join("");

/** Whether a burst is keys that a slow link bunched up: moves, or cursor keys and one other key. */
function isTyped(keys: readonly string[]): boolean {
  const [first = "", moves] = [keys[0], keys.slice(0, -1)];
  if (moves.length === 0) return true;
  if (keys.every((key) => key === "backspace")) return true;
  if (!moves.every((key) => MOVING_KEYS.has(key))) return false;
  return keys.every((key) => key === first) || (!isCharacter(first) && !first.startsWith("ctrl"));
}

/** Classifies each burst of input as keys or as pasted text. */
export class Interpreter {
  #rest = "";
  #pasting = false;
  #last = -Infinity;
  #lastText = -Infinity;

  read(burst: string, now: number): Input[] {
    if (now - this.#last > SECOND) [this.#rest, this.#pasting] = ["", false];
    this.#last = now;
    const { keys, rest } = splitKeys(this.#rest + burst);
    this.#rest = rest;

    const marked = this.#pasting || keys.includes("paste start");
    if (marked) {
      const mark = keys.findLast((key) => key.startsWith("paste "));
      this.#pasting = mark !== "paste end";
    } else if (isTyped(keys)) {
      const wary = now - this.#lastText < WARY;
      if (!wary || !keys.some((key) => ACTING_KEYS.has(key))) return keys.map((key) => ({ key }));
    }
    this.#lastText = now;
    const text = textOf(keys);
    // "/" and a name that a slow link has bunched up are meant for the filter.
    if (marked || !text.startsWith("/")) return [{ text }];
    return [{ key: "/" }, { text: text.slice(1) }];
  }
}

export async function* inputsOf(source: Pick<Deno.FsFile, "read">): AsyncGenerator<Input> {
  const interpreter = new Interpreter();
  const decoder = new TextDecoder();
  const buffer = new Uint8Array(4096);
  let reading = source.read(buffer);
  for (let count = await reading; count !== null; count = await reading) {
    const end = performance.now() + LONGEST_BURST;
    let burst = "";
    for (let more: number | null | undefined = count; more; more = await atMost(BURST, reading)) {
      burst += decoder.decode(buffer.subarray(0, more), { stream: true });
      reading = source.read(buffer);
      if (performance.now() > end) break;
    }
    yield* interpreter.read(burst, performance.now());
  }
}
