/**
 * Faults that the simulation must find by itself. `deno task fuzz:faults [WORD...]` puts each into a
 * copy of the source, and plays random histories there until one breaks a promise.
 */
import { cpSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../packaging/tools.ts";

/** Each edit is a file under lib, its right text, and the wrong one. */
export const FAULTS = {
  "a start takes a client that was saved as enabled for a lift": [[
    "state/merge.ts",
    "    const [lock] = table.locksOn(former.identity);",
    `if (moment.restart && former.saved.record.standing.state !== "locked") {
       table.liftFrom(former.identity, () => true, "operator", {}, now);
     }
     const [lock] = table.locksOn(former.identity);`,
  ]],
  "an edit to true that is found late lifts a later lock": [[
    "state/merge.ts",
    "locks.some(({ server }) => server === undefined) ? locks.map(({ id }) => id) : []",
    "locks.length > 0 ? locks.map(({ id }) => id) : table.locksOn(identity).map(({ id }) => id)",
  ]],
  "an edit to true lifts every lock": [[
    "state/merge.ts",
    "({ id }) => ids.includes(id)",
    "() => ids.length > 0",
  ]],
  "a new server's first timeout refutes an old time-out": [[
    "clients/sightings.ts",
    "if (sightings === undefined || sightings.since >= period.from) return false;",
    "if (sightings === undefined) return true;",
  ]],
  "a longer timeout refutes a shorter one's time-out": [[
    "clients/lock-outs.ts",
    "Math.min(timeout, settings.timeout)",
    "settings.timeout",
  ]],
  "a passed proof is not shared": [[
    "cluster/replica.ts",
    "recordsJson(this.lockOuts.table.get(key))",
    "recordsJson({ ...this.lockOuts.table.get(key), proved: [] })",
  ], [
    "cluster/replica.ts",
    "mergeRecords(theirs, this.lockOuts.table.get(key))",
    "mergeRecords(theirs, { ...this.lockOuts.table.get(key), proved: [] })",
  ]],
  "a reprieve is given that cannot be recorded": [[
    "state/fleet-loader.ts",
    "await this.#store.recordReprieve()",
    "true",
  ]],
  "a full disk has no room for a lock": [[
    "state/reserve.ts",
    "if (lines.length > 0) await this.#write(lines);",
    "",
  ]],
  "the key of an absent, overdue client is not locked": [[
    "state/merge.ts",
    "    if (isKept(saved)) lockIfOverdue(table, { saved, identity }, moment);",
    "",
  ]],
  "only the last 64 lifts of a key are kept": [[
    "clients/lock-table.ts",
    "last === undefined ? newId() : idAfter(last.id)",
    "newId()",
  ], [
    "clients/locks.ts",
    "reused(ours.lifted, tombstones)",
    "reused(ours.lifted, tombstones.slice(-64))",
  ]],
  "the time in which the server refuses everyone counts": [[
    "clients/outages.ts",
    "this.isRefusing() ? refusedSince ?? now : undefined",
    "undefined",
  ]],
  "another server's sightings do not count at a power cut": [[
    "clients/standing.ts",
    'const basis = unlock ? "unlock" : "elsewhere";',
    'const basis = unlock ? "unlock" : "check";',
  ]],
  "a restart loses the sightings": [[
    "state/restore.ts",
    "moment.savedAt <= moment.now ? sightings : undefined",
    "moment.restart ? undefined : sightings",
  ]],
  "a failed check at the prompt ends a reprieve": [[
    "state/restore.ts",
    "  const by = timeout - savedTimeout(saved);",
    `if (restart && standing.basis === "reprieve" && standing.state !== "good") return standing;
     const by = timeout - savedTimeout(saved);`,
  ]],
  "a check that cannot be started counts as failed": [[
    "checker/scheduler.ts",
    "this.#vacate(client, result, unableSince);",
    "this.#vacate(client, result);",
  ]],
  "a cut character after the last whole line stops the start": [[
    "state/decode.ts",
    "if (isUtf8(bytes)) return bytes.toString();",
    'return new TextDecoder("utf-8", { fatal: true }).decode(bytes, { stream: true });',
  ]],
  "a clock that stood still hides a gap": [[
    "clients/lock-outs.ts",
    "if (stoppedUntil !== undefined) client.forgetSightings(stoppedUntil);",
    "",
  ]],
  "a shorter timeout takes the time for a boot": [[
    "clients/standing.ts",
    "Math.max(shifted, least)",
    "shifted",
  ]],
  "a probe that settles nothing reads as down": [[
    "checker/proofs.ts",
    'return absent ? "down" : "maybe_up";',
    'return "down";',
  ]],
  "a probe that is turned away leaves the answer to the checks": [[
    "checker/proofs.ts",
    'if (finding === "turned_away") return finding;',
    "",
  ]],
  "a probe takes a check that was turned away for a failed one": [[
    "checker/proofs.ts",
    '(status !== 0 && finding !== "turned_away")',
    "status !== 0",
  ]],
  "a probe that settles nothing calls for no check": [[
    "unlock/release.ts",
    'registry.events.emit({ type: "check_wanted", client });',
    "{}",
  ]],
  "a sighting waits though another server cannot check": [[
    "cluster/sightings.ts",
    " && this.#isSeeing(peer, key)",
    "",
  ]],
  "a check rewrites the reason for a lock-out": [[
    "clients/client.ts",
    "this.#standing = { ...this.#standing, checks: { lastCheckedOk, lastCheck } };",
    "",
  ]],
};

const MOST_HISTORIES = 20_000;

async function searchWith(edits) {
  const copy = await Deno.makeTempDir();
  try {
    for (const part of ["lib", "tests/simulation"]) {
      cpSync(join(ROOT, part), join(copy, part), { recursive: true });
    }
    for (const [file, right, wrong] of edits) {
      const path = join(copy, "lib", file);
      await Deno.writeTextFile(path, (await Deno.readTextFile(path)).replace(right, wrong));
    }
    const { search } = await import(join(copy, "tests/simulation/search.ts"));
    return await search(1, (played) => played < MOST_HISTORIES);
  } finally {
    await Deno.remove(copy, { recursive: true });
  }
}

if (import.meta.main) {
  for (const [name, edits] of Object.entries(FAULTS)) {
    if (!Deno.args.every((word) => name.includes(word))) continue;
    const { played, report } = await searchWith(edits);
    console.log(
      `${report ? "Found" : "NOT FOUND"} in ${played} histories: ${name}\n${report ?? ""}\n`,
    );
    if (!report) Deno.exitCode = 1;
  }
}
