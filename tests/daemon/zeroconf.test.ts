import assert from "node:assert/strict";
import { join } from "node:path";
import { zeroconfOptions } from "../../lib/daemon/zeroconf.ts";

const SAMPLES = join(import.meta.dirname, "../state/samples");
const PICKLE = { "clients.pickle": "python-1.8.16.pickle" };
const CURRENT = { ...PICKLE, "clients.json": "format-3.json" };

/** `files` maps each name in the state directory to its sample. */
async function keepsAvahiLists(files, restore = true) {
  const statedir = Deno.makeTempDirSync();
  try {
    for (const [name, sample] of Object.entries(files)) {
      Deno.copyFileSync(join(SAMPLES, sample), join(statedir, name));
    }
    const scope = { listening: "::", interface: "" };
    return (await zeroconfOptions(scope, { statedir, restore })).keepsAvahiLists;
  } finally {
    Deno.removeSync(statedir, { recursive: true });
  }
}

Deno.test("a takeover keeps Avahi's lists, at its first start and later, and a new site does not", async () => {
  assert.equal(await keepsAvahiLists(PICKLE), true);
  assert.equal(await keepsAvahiLists(CURRENT), true);
  assert.equal(await keepsAvahiLists({}), false);
  assert.equal(await keepsAvahiLists({ "clients.json": "format-3.json" }), false);
});

Deno.test("a host on which an earlier release has served does not begin to keep them", async () => {
  for (const format of ["format-1", "format-2"]) {
    const sample = `${format}.json`;
    assert.equal(await keepsAvahiLists({ ...PICKLE, "clients.json": sample }), false);
    for (const copy of [`clients.json.${format}`, "clients.json.discarded"]) {
      assert.equal(await keepsAvahiLists({ ...CURRENT, [copy]: sample }), false);
    }
  }
  assert.equal(await keepsAvahiLists(PICKLE, false), false);
});
