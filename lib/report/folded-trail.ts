/** A client's audit entries, with the repeats that a retrying machine causes folded together. */
import type { TrailEntry } from "./entry.ts";
import { readTrailBackwards } from "./trail.ts";

/** The latest of `count` entries that are alike, of which the earliest was at `first`. */
export type FoldedEntry = TrailEntry & { readonly count: number; readonly first: string };

export type FoldedTrail = {
  /** Newest first. */
  readonly entries: readonly FoldedEntry[];
  /** If there are older entries, the value of `before` that gives them. */
  readonly older: string | null;
};

/** These come again and again with no operator's help. Any other event ends a run of them. */
const REPEATING: readonly string[] = ["need_approval", "rejected", "impostor"];
/** Bounds the work of one call. A machine that retries every 10 seconds makes this many in 5 days. */
const MAX_READ = 45_000;

/** About `limit` folded entries. Entries of one instant stay together, so paging skips none. */
export async function foldedTrail(
  statedir: string,
  filter: { readonly client: string; readonly before?: number },
  limit: number,
): Promise<FoldedTrail> {
  const entries: FoldedEntry[] = [];
  /** For each kind of entry in the present run, its index in `entries`. */
  const run = new Map<string, number>();
  let older: string | null = null;
  let read = 0;
  for await (const file of readTrailBackwards(statedir, filter)) {
    for (const entry of file) {
      const { event, address, reason, detail, time, count = 1 } = entry;
      const kind = `${event} ${address} ${reason} ${detail}`;
      const at = run.get(kind) ?? entries.length;
      const isFull = ++read > MAX_READ || (at === entries.length && at >= limit);
      if (isFull && time !== older) return { entries, older };
      const folded = entries[at] ?? { ...entry, count: 0 };
      entries[at] = { ...folded, count: folded.count + count, first: time };
      if (REPEATING.includes(event)) run.set(kind, at);
      else run.clear();
      older = time;
    }
  }
  return { entries, older: null };
}
