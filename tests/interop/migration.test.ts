/** Importing state that the Python server really wrote. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { dump, stockCtl, stopCleanly } from "../support/control.ts";
import { MANDOS } from "../support/peers.ts";
import { attempt, exists } from "../support/process.ts";
import { FROM_SOURCE, site, startBus } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const NAMES = ["plain", "locked", "removed", "changed", "short", "long", "edited"];
const keys = Object.fromEntries(NAMES.map((name) => [name, newKey()]));
/** Too long for a passphrase in hex, and with every byte that then needs escaping. */
const LONG = Uint8Array.from({ length: 1500 }, (_, at) => at % 256).toBase64();
const config = NAMES.map((name) => {
  const section = sectionFor(name, keys[name], "interval = P20D\ntimeout = P40D");
  return name === "long" ? section.replace(/secret = .*/, `secret = ${LONG}`) : section;
}).join("");

/** The Python server now and then crashes as it saves, so this may take several tries. */
async function leftByPython() {
  for (let tries = 0; tries < 5; tries++) {
    const place = site({ clients: config });
    await using server = await place.startStock();
    await Deno.writeTextFile("/run/secret", "set at run time");
    await stockCtl("--disable", "locked");
    await stockCtl("--remove", "removed");
    await stockCtl(
      "--host",
      "wéb",
      "--timeout",
      "P22D",
      "--bump-timeout",
      "--deny-by-default",
      "changed",
    );
    await stockCtl("--secret", "/run/secret", "--host", "moved", "short", "long", "edited");
    // An answer that still holds is saved as the bus delivered it.
    await stockCtl("--approval-duration", "PT1H", "--approve", "plain");
    const before = await dump();
    await server.stop();
    if (exists(join(place.statedir, "clients.pickle"))) return { place, before };
  }
  assert.fail("The Python server never saved its state");
}

const bus = await startBus();
const { place, before } = await leftByPython();
const [picklePath, jsonPath] = ["clients.pickle", "clients.json"].map((name) =>
  join(place.statedir, name)
);
const pickle = await Deno.readFile(picklePath);

Deno.test("lock-outs, removals, settings and run-time secrets are imported whole", async () => {
  place.write(
    "clients.conf",
    config.replace(btoa("secret of edited"), `${btoa("edited in the file")}\nhost = from the file`),
  );
  // The Python server lists its clients in no fixed order.
  const inOrder = (clients) => Object.keys(clients).sort().map((name) => clients[name]);
  const expected = inOrder({ ...before, edited: { ...before.edited, Host: "from the file" } });
  // Its expiries have microseconds, and ours are rounded to milliseconds.
  const rounded = (client, at) => {
    const { Expires } = expected[at];
    return Math.abs(Date.parse(client.Expires) - Date.parse(Expires)) <= 2
      ? { ...client, Expires }
      : client;
  };
  for (const [program, imports] of [[FROM_SOURCE, true], [undefined, true], [undefined, false]]) {
    if (imports) await Deno.remove(jsonPath).catch(() => {});
    await using server = await place.start({ dbus: true, program });
    assert.equal(/Imported 7 clients/.test(server.output), imports);
    assert.deepEqual(inOrder(await dump()).map(rounded), expected);
    assert.deepEqual(await Promise.all(NAMES.map((name) => fetchSecret(place.port, keys[name]))), [
      ...["secret of plain", "", "", "secret of changed"],
      ...["set at run time", "set at run time", "edited in the file"],
    ]);
    await server.stop("SIGKILL");
    assert.deepEqual(await Deno.readFile(picklePath), pickle);
    // The unlocks moved the expiries, which the next round must not find.
    await Deno.remove(jsonPath);
    await stopCleanly(await place.start());
  }
});

Deno.test("a pickle that cannot be read stops start-up, and is never run", async () => {
  await Deno.remove(jsonPath);
  const hostile = new TextEncoder().encode("cos\nsystem\nX\x0e\0\0\0touch /run/ownR.");
  for (
    const [bytes, cause] of [[pickle.subarray(0, -50), /cut short/], [new Uint8Array(), /empty/], [
      hostile,
      /os.system/,
    ]]
  ) {
    await Deno.writeFile(picklePath, bytes);
    const { code, stderr } = await attempt([MANDOS, ...place.flags, "--no-zeroconf"]);
    assert.match(stderr, cause);
    assert.match(stderr, /clients.pickle.*--no-restore/);
    assert.deepEqual([code, exists(jsonPath), exists("/run/own")], [1, false, false]);
  }
});

Deno.test("the Python server starts again from the file that was kept", async () => {
  await Deno.writeFile(picklePath, pickle);
  await stopCleanly(await place.start());
  await using server = await place.startStock();
  assert.equal((await dump()).locked.Enabled, false);
  await server.stop();
  await bus.stop();
});
