/** Reads clients.json in any format that was released. No error quotes anything of the file. */
import { Buffer, isUtf8 } from "node:buffer";
import { expect, list, object, ShapeError, time } from "../base/shape.ts";
import { FORMAT_VERSION, JOURNAL_LINE_START } from "./encode.ts";
import * as fields from "./fields.ts";
import { format2Reader } from "./format-2.ts";
import { format3Reader } from "./format-3.ts";
import type { SavedState } from "./saved.ts";

const { DAMAGED } = fields;

/** Gives the file's text in pieces, from its start each time. */
export type Text = () => Iterable<string>;

/** For one line, or for a whole snapshot that an editor has laid out differently. */
const MAX_TEXT: number = 256 * 2 ** 20;
const OPENING = /^(\{"version":.*),"clients":\[\n$/;

/** Put before a line that is not UTF-8, so that it is not valid JSON either. */
const NOT_UTF8 = "\x01";
const LINE_END = 0x0a;

/** The text of `pieces`, each of which is needed only until the next is asked for. */
export function* textOf(pieces: Iterable<Uint8Array>): Generator<string> {
  const decoded = (bytes: Buffer): string => {
    if (isUtf8(bytes)) return bytes.toString();
    return bytes.toString("latin1").split(/(?<=\n)/).map((line) => {
      const lineBytes = Buffer.from(line, "latin1");
      return (isUtf8(lineBytes) ? "" : NOT_UTF8) + lineBytes.toString();
    }).join("");
  };
  let unfinished: Uint8Array[] = [];
  let length = 0;
  for (const piece of pieces) {
    const end = piece.lastIndexOf(LINE_END) + 1;
    if (end > 0) {
      yield decoded(Buffer.concat([...unfinished, piece.subarray(0, end)]));
      [unfinished, length] = [[], 0];
    }
    unfinished.push(new Uint8Array(piece.subarray(end)));
    length += piece.length - end;
    if (length > MAX_TEXT) throw new ShapeError(`${DAMAGED} a line of it is too long`);
  }
  if (length > 0) yield decoded(Buffer.concat(unfinished));
}

/** Each with its line end, which only the last may lack. */
function* linesOf(text: Text): Generator<string> {
  let line = "";
  for (const piece of text()) {
    let start = 0;
    for (let end; (end = piece.indexOf("\n", start) + 1) > 0; start = end) {
      yield line + piece.slice(start, end);
      line = "";
    }
    line += piece.slice(start);
  }
  if (line !== "") yield line;
}

function headerOf(json: unknown): fields.Header {
  const version = (json as { version?: unknown } | null)?.version;
  if (typeof version === "number" && version > FORMAT_VERSION) {
    throw new ShapeError(
      `it is in format ${version}, from a newer Mandos; this one reads up to ${FORMAT_VERSION}`,
    );
  }
  return fields.header(json, `${DAMAGED} state`);
}

const journalLine = object({ savedAt: time, changes: list((entry) => entry) });

class Contents {
  readonly #header: fields.Header;
  readonly #reader: fields.Reader;
  #savedAt: number;

  constructor(header: unknown) {
    this.#header = headerOf(header);
    this.#reader = this.#header.version < 3 ? format2Reader(this.#header) : format3Reader();
    this.#savedAt = this.#header.savedAt;
  }

  get state(): SavedState {
    const { importing: _, ...header } = this.#header;
    return { ...header, savedAt: this.#savedAt, ...this.#reader.finish() };
  }

  get lists(): readonly string[] {
    return this.#reader.lists;
  }

  add(list: string, index: number, json: unknown): void {
    this.#reader.add(list, json, `${DAMAGED} state.${list}[${index}]`);
  }

  replay(json: unknown, path: string): void {
    const { savedAt, changes } = journalLine(json, path);
    this.#savedAt = savedAt;
    changes.forEach((entry, at) => this.#reader.replay(entry, `${path}.changes[${at}]`));
  }
}

/** A snapshot as the server lays it out, one item at a time. Throws a SyntaxError for any other. */
function snapshotByLines(lines: Iterator<string>): Contents {
  const next = (): string => lines.next().value ?? "";
  const contents = new Contents(JSON.parse(`${next().match(OPENING)?.[1]}}`));
  contents.lists.forEach((list, at) => {
    const following = contents.lists[at + 1];
    const closing = following === undefined ? "]}\n" : `],"${following}":[\n`;
    for (let line, index = 0; (line = next()) !== closing; index++) {
      contents.add(list, index, JSON.parse(line.endsWith(",\n") ? line.slice(0, -2) : line));
    }
  });
  return contents;
}

function snapshotAtOnce(text: Text): Contents {
  let [all, json]: [string, unknown] = ["", undefined];
  for (const piece of text()) if ((all += piece).length > MAX_TEXT) break;
  if (all === "") throw new ShapeError("it is empty");
  try {
    json = JSON.parse(all);
  } catch {
    throw new ShapeError(`${DAMAGED} it is not valid JSON`);
  }
  expect(typeof json === "object" && json !== null, `${DAMAGED} state`, "an object");
  const parts = Object.entries(json);
  const isList = ([, value]: [string, unknown]): boolean => Array.isArray(value);
  const contents = new Contents(Object.fromEntries(parts.filter((part) => !isList(part))));
  for (const name of contents.lists) {
    const items = (json as Record<string, unknown>)[name];
    expect(Array.isArray(items), `${DAMAGED} state.${name}`, "a list");
    items.forEach((item, index) => contents.add(name, index, item));
  }
  return contents;
}

/**
 * Each line is synced before the next is begun, so a crash can have torn only the last, which was
 * never acknowledged. It then lacks its end, or has zeros where the disk had not got to. If another
 * line was begun after it, it had been acknowledged, and has been damaged since.
 */
function isTorn(line: string, rest: Iterable<string>): boolean {
  if (line.endsWith("\n") && !line.includes("\0")) return false;
  if (line.lastIndexOf(JOURNAL_LINE_START) > (line.startsWith(NOT_UTF8) ? 1 : 0)) return false;
  for (const later of rest) if (later.includes(JOURNAL_LINE_START)) return false;
  return true;
}

function replayJournal(contents: Contents, lines: Generator<string>): void {
  let number = 0;
  for (const line of lines) {
    const path = `${DAMAGED} line ${++number} of its journal`;
    let json: unknown;
    try {
      json = JSON.parse(line);
    } catch {
      if (isTorn(line, lines)) return;
      throw new ShapeError(`${path} is not valid JSON`);
    }
    contents.replay(json, path);
  }
}

/** Throws a ShapeError that says what is wrong. */
export function decodeState(text: Text): SavedState {
  const lines = linesOf(text);
  let contents: Contents;
  try {
    contents = snapshotByLines(lines);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return snapshotAtOnce(text).state;
  }
  replayJournal(contents, lines);
  return contents.state;
}

/** What the first line says. Undefined if only `decodeState` can tell. */
export function peekHeader(text: Text): fields.Header | undefined {
  try {
    const [start = ""] = text();
    return headerOf(JSON.parse(`${start.slice(0, start.indexOf("\n") + 1).match(OPENING)?.[1]}}`));
  } catch {
    return undefined;
  }
}
