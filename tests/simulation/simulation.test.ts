import assert from "node:assert/strict";
import { join } from "node:path";
import { ROOT } from "../../packaging/tools.ts";
import { SEED } from "../support/property.ts";
import { FAULTS } from "./faults.ts";
import { play, search } from "./search.ts";
import { randomHistory } from "./steps.ts";

/** About a minute's worth. With MANDOS_SIMULATION_MINUTES, it goes on for that long instead. */
const HISTORIES = 3000;
const minutes = Number(Deno.env.get("MANDOS_SIMULATION_MINUTES") ?? 0);

Deno.test("no history breaks either promise", async () => {
  const end = Date.now() + minutes * 60_000;
  const goOn = (played) => minutes > 0 ? Date.now() < end : played < HISTORIES;
  const { report, ...figures } = await search(SEED, goOn);
  console.log(figures);
  assert.ok(report === undefined, report);
  for (const [name, count] of Object.entries(figures.tested)) assert.ok(count > 0, name);
});

Deno.test("a seed gives the same history each time, to the byte", async () => {
  const outcome = async (seed) => {
    const { etcd, servers } = await play(randomHistory(seed));
    return [etcd.changes, servers.map(({ disk }) => disk.files)];
  };
  for (let seed = 0; seed < 20; seed++) assert.deepEqual(await outcome(seed), await outcome(seed));
});

Deno.test("each known fault can still be put into the source", () => {
  for (const [name, edits] of Object.entries(FAULTS)) {
    for (const [file, right] of edits) {
      const source = Deno.readTextFileSync(join(ROOT, "lib", file));
      assert.equal(source.split(right).length, 2, `${name}: ${right}`);
    }
  }
});
