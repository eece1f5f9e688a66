import assert from "node:assert/strict";
import { entryOf } from "../../lib/report/entry.ts";
import { WINDOW } from "../../lib/report/flood.ts";
import { Narrator } from "../../lib/report/narrate.ts";
import { configOf, OPERATOR, recordingLog, world } from "../support/world.ts";

Deno.test("an empty checker that is set at run time gets a warning, and a fleet gets two", async () => {
  const names = ["a", "b", "c"];
  const { clock, registry } = world(...names.map((name) => configOf(name)));
  const { log, lines } = recordingLog();
  const narrator = new Narrator(clock, log);
  registry.events.listen((event) => narrator.follow(event, entryOf(event)));
  for (const checker of ["true", ""]) {
    for (const name of names) registry.byName(name).change({ checker }, OPERATOR);
  }
  await clock.advance(WINDOW);
  const warnings = lines.filter((line) => line.startsWith("WARNING"));
  assert.equal(warnings.length, 2, lines.join("\n"));
  assert.match(warnings[0], /new checker of a: it is empty, so every check passes/);
  assert.match(warnings[1], /new checker of 2 more clients: it is empty/);
});
