/** A client's timeline, over a trail that is mostly the refusals of a machine that retries. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { auditJson } from "../../lib/report/audit.ts";
import { DAEMON_UID } from "../support/site.ts";
import { fetchSecret, newKey } from "../support/tls-peer.ts";
import { scene, section } from "./scene.ts";

/** Two months of one unlock a day. */
function writeTrail({ statedir }) {
  const lines = Array.from({ length: 60 }, (_, day) => {
    const time = new Date(Date.now() - (60 - day) * 86_400_000).toISOString();
    return `${auditJson({ time, event: "unlocked", client: "db", address: `192.0.2.${day}` })}\n`;
  });
  const path = join(statedir, "audit.jsonl");
  Deno.writeTextFileSync(path, lines.join(""));
  Deno.chownSync(path, DAEMON_UID, DAEMON_UID);
}

Deno.test("repeats are folded, and older events are a link away", async () => {
  const key = newKey();
  await using at = await scene(section("db", "", key), writeTrail);
  await at.act("db", "disable");
  for (let count = 0; count < 70; count++) await fetchSecret(at.home.port, key);
  await at.open("/clients/db#timeline");
  await at.shows(/70 times since 20/);
  const rows = () => at.page.locator(".timeline li > :first-child").allInnerTexts();
  const newest = await rows();
  assert.match(newest.join("\n"), /^Refused .*\nLocked out .*\n/);
  await at.look("timeline");

  await at.link("Older events").click();
  await at.link("Newest events").waitFor();
  const unlocks = [...newest, ...await rows()].filter((row) => row.startsWith("Unlocked"));
  assert.deepEqual(
    unlocks,
    Array.from({ length: 60 }, (_, at) => `Unlocked from 192.0.2.${59 - at}`),
  );
  assert.equal(await at.link("Older events").count(), 0);
});
