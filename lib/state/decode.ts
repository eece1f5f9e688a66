/** Reads clients.json in any format that was released. No error quotes anything of the file. */
import { expect, ShapeError } from "../base/shape.ts";
import { healthOf } from "../clients/standing.ts";
import { FORMAT_VERSION } from "./encode.ts";
import * as fields from "./fields.ts";
import type { KeyLock, SavedClient, SavedState } from "./saved.ts";

/** Gives the file's text in pieces, from its start each time. */
export type Text = () => Iterable<string>;

const DAMAGED = "it is damaged:";
/** For one line, or for a whole snapshot that an editor has laid out differently. */
const MAX_TEXT: number = 256 * 2 ** 20;
const OPENING = /^(\{"version":.*),"clients":\[\n$/;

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
    if (line.length > MAX_TEXT) throw new ShapeError(`${DAMAGED} a line of it is too long`);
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

/** Format 1 told by the times whether a client had been enabled since its check failed. */
function fromFormat1(client: SavedClient, savedAt: number): SavedClient {
  const { life } = client;
  if (life === "removed" || healthOf(life.history) !== "failing") return client;
  const { lastCheck, lastEnabled = 0 } = life.history;
  if (lastCheck === undefined || lastCheck.at >= lastEnabled || lastEnabled > savedAt) {
    return client;
  }
  return { ...client, life: { ...life, history: { ...life.history, excused: true } } };
}

class Contents {
  readonly #header: fields.Header;
  readonly #clients = new Map<string, SavedClient>();
  readonly #keys = new Map<string, KeyLock>();
  readonly #ledger = new Map<string, unknown>();
  #savedAt: number;

  constructor(header: unknown) {
    this.#header = headerOf(header);
    this.#savedAt = this.#header.savedAt;
  }

  get state(): SavedState {
    const { version, port, hasMainFile } = this.#header;
    const [clients, keys] = [[...this.#clients.values()], [...this.#keys.values()]];
    return {
      version,
      savedAt: this.#savedAt,
      port,
      hasMainFile,
      clients,
      keys,
      ledger: this.#ledger,
    };
  }

  /** The lists that the snapshot must have, in order. */
  get lists(): readonly string[] {
    return this.#header.version === 1 ? ["clients"] : ["clients", "keys", "ledger"];
  }

  add(list: string, index: number, json: unknown): void {
    const path = `${DAMAGED} state.${list}[${index}]`;
    if (list === "ledger") {
      return void this.#ledger.set(...fields.ledgerEntry(json, path) as [string, unknown]);
    }
    if (list === "keys") return this.#lock(fields.keyLock(json, path));
    const client = fields.client(json, path);
    if (this.#clients.has(client.name)) throw new ShapeError(`${DAMAGED} a client is in it twice`);
    const { version, savedAt } = this.#header;
    this.#clients.set(client.name, version === 1 ? fromFormat1(client, savedAt) : client);
  }

  replay(json: unknown, path: string): void {
    const { savedAt, changes } = fields.journalLine(json, path);
    this.#savedAt = savedAt;
    for (const { client, key, ledger } of changes) {
      if (key) this.#lock(key);
      if (ledger?.[1] !== undefined) this.#ledger.set(ledger[0], ledger[1]);
      else if (ledger) this.#ledger.delete(ledger[0]);
      if (client === undefined) continue;
      const before = this.#clients.get(client.name);
      expect(before !== undefined, path, "about a client of the snapshot");
      let { life } = client;
      if (client.sameSecret && life !== "removed" && before.life !== "removed") {
        const { sealedSecret, sealedFor, importedSecret } = before.life;
        life = { ...life, sealedSecret, sealedFor, importedSecret };
      }
      this.#clients.set(client.name, { ...before, life });
    }
  }

  #lock(key: KeyLock): void {
    this.#keys.set(key.keyId, key);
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
  const { clients, keys, ledger, ...header } = json as Record<string, unknown>;
  const lists: Record<string, unknown> = { clients, keys, ledger };
  const contents = new Contents(header);
  for (const name of contents.lists) {
    const items = lists[name];
    expect(Array.isArray(items), `${DAMAGED} state.${name}`, "a list");
    items.forEach((item, index) => contents.add(name, index, item));
  }
  return contents;
}

/**
 * Each line is synced before the next is begun, so a crash can have torn only the last, which was
 * never acknowledged. It then lacks its end, or has zeros where the disk had not got to.
 */
function replayJournal(contents: Contents, lines: Generator<string>): void {
  let number = 0;
  for (const line of lines) {
    const path = `${DAMAGED} line ${++number} of its journal`;
    let json: unknown;
    try {
      json = JSON.parse(line);
    } catch {
      if ((!line.endsWith("\n") || line.includes("\0")) && lines.next().done) return;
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
