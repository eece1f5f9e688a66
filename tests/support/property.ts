/** Seeded property tests: quick by default, long under `deno task fuzz`. */
import * as fc from "fast-check";

const runs = Number(Deno.env.get("MANDOS_FUZZ_RUNS") ?? 500);
export const SEED = Number(Deno.env.get("MANDOS_FUZZ_SEED") ?? 20_300_101);

/** `share` scales the number of runs for a property that is slow. */
export function holds(arbitrary, predicate, share = 1) {
  return fc.assert(fc.asyncProperty(arbitrary, async (value) => void await predicate(value)), {
    seed: SEED,
    numRuns: Math.ceil(runs * share),
  });
}

/** Text made of these pieces. */
export const soup = (pieces, maxLength = 30) =>
  fc.array(fc.constantFrom(...pieces), { maxLength, size: "max" }).map((parts) => parts.join(""));

/** `bytes` with a few of them changed, dropped or doubled. */
export function damaged(bytes) {
  const edit = fc.tuple(fc.nat(bytes.length - 1), fc.nat(3), fc.uint8Array({ maxLength: 3 }));
  return fc.array(edit, { minLength: 1, maxLength: 4 }).map((edits) =>
    edits.reduce(
      (all, [at, gone, added]) =>
        Uint8Array.from([...all.subarray(0, at), ...added, ...all.subarray(at + gone)]),
      bytes,
    )
  );
}

/** The result of `parse`, or undefined if it throws one of `named`. Any other error fails. */
export async function resultOr(named, parse) {
  try {
    return await parse();
  } catch (error) {
    if (!named.some((kind) => error instanceof kind)) throw error;
  }
}

/** `count` seeded values. */
export const sample = (arbitrary, count) => fc.sample(arbitrary, { seed: SEED, numRuns: count });
