/** Reads the audit trail with its rotated files, while a server may be writing and rotating it. */
import { Buffer } from "node:buffer";
import { attempt } from "../base/attempt.ts";
import { reasonOf, UserError } from "../base/errors.ts";
import { parseIsoTime } from "../base/time.ts";
import { delay } from "../system/clock.ts";
import { openUnswapped, PIECE } from "../system/files.ts";
import { auditJson, auditPaths } from "./audit.ts";
import type { TrailEntry } from "./entry.ts";

type Filter = {
  readonly client?: string;
  /** On the wall clock. */
  readonly since?: number;
  readonly before?: number;
};

const POLL_INTERVAL = 200;
/** No entry comes near this. */
const MAX_LINE: number = 2 ** 20;

function parsed(line: string): TrailEntry | undefined {
  // A power cut can leave half a line, which the next entry is then joined to.
  const text = line.slice(Math.max(line.lastIndexOf('{"time":"'), 0));
  const entry = attempt(() => JSON.parse(text));
  return typeof entry?.time === "string" && typeof entry.event === "string" ? entry : undefined;
}

class TrailFile {
  readonly inode: number | null;
  #rest: Buffer = Buffer.alloc(0);
  readonly #file: Deno.FsFile;

  constructor(path: string) {
    this.#file = openUnswapped(path);
    this.inode = this.#file.statSync().ino;
  }

  /** The whole lines that have not been read yet. */
  async *entries({ client, since, before }: Filter): AsyncGenerator<TrailEntry[]> {
    // Searching for the client's name first spares parsing nearly every line.
    const mark = client === undefined ? "" : auditJson(client);
    const wanted = (entry: TrailEntry | undefined): entry is TrailEntry =>
      entry !== undefined && (client === undefined || entry.client === client) &&
      (since === undefined || parseIsoTime(entry.time) >= since) &&
      (before === undefined || parseIsoTime(entry.time) < before);
    if (this.#file.statSync().size < this.#file.seekSync(0, Deno.SeekMode.Current)) {
      this.#file.seekSync(0, Deno.SeekMode.Start); // It has been emptied in place.
    }
    const buffer = new Uint8Array(PIECE);
    for (let count; (count = await this.#file.read(buffer)) !== null;) {
      const bytes = Buffer.concat([this.#rest.subarray(-MAX_LINE), buffer.subarray(0, count)]);
      const end = bytes.lastIndexOf("\n") + 1;
      this.#rest = bytes.subarray(end);
      const found = bytes.toString("utf8", 0, end).split("\n")
        .filter((line) => line !== "" && line.includes(mark)).map(parsed).filter(wanted);
      if (found.length > 0) yield found;
    }
  }

  close(): void {
    this.#file.close();
  }
}

/**
 * The files that are newer than `last`, oldest first. They are opened in the direction in which a
 * rotation moves them, so a concurrent rotation may show a file twice, but hides none.
 */
function openAfter(statedir: string, last?: TrailFile): TrailFile[] {
  const files: TrailFile[] = [];
  for (const path of auditPaths(statedir)) {
    try {
      const file = new TrailFile(path);
      if ([last, ...files].some((other) => other?.inode === file.inode)) file.close();
      else files.unshift(file);
      if (file.inode === last?.inode) break;
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) continue;
      for (const file of files) file.close();
      throw new UserError(`Cannot read ${path}: ${reasonOf(error)}`, { cause: error });
    }
  }
  return files;
}

/** Oldest first, in slices. With `follow`, it waits for more until that is aborted. */
export async function* readTrail(
  statedir: string,
  { follow, ...filter }: Filter & { readonly follow?: AbortSignal } = {},
): AsyncGenerator<TrailEntry[]> {
  const files = openAfter(statedir);
  try {
    for (;;) {
      while (files.length > 0) {
        yield* files[0]!.entries(filter);
        if (files.length === 1) break;
        files.shift()!.close();
      }
      if (follow === undefined || follow.aborted) return;
      await delay(POLL_INTERVAL);
      files.push(...openAfter(statedir, files[0]));
    }
  } finally {
    for (const file of files) file.close();
  }
}

/** The entries of one file at a time, the newest first throughout. */
export async function* readTrailBackwards(
  statedir: string,
  filter: Filter,
): AsyncGenerator<TrailEntry[]> {
  const files = openAfter(statedir);
  try {
    for (const file of files.toReversed()) {
      yield (await Array.fromAsync(file.entries(filter))).flat().reverse();
    }
  } finally {
    for (const file of files) file.close();
  }
}

/** The last `limit` entries, oldest first. It reads no older file than it needs. */
export async function newestEntries(
  statedir: string,
  filter: Filter,
  limit: number,
): Promise<TrailEntry[]> {
  const files = openAfter(statedir);
  let newest: TrailEntry[] = [];
  try {
    for (const file of files.toReversed()) {
      if (newest.length >= limit) break;
      let own: TrailEntry[] = [];
      for await (const entries of file.entries(filter)) own = own.concat(entries).slice(-limit);
      newest = own.concat(newest).slice(-limit);
    }
    return newest;
  } finally {
    for (const file of files) file.close();
  }
}
