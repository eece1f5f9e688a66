/** Whatever the server agrees to keep, it opens again. */
import assert from "node:assert/strict";
import { ctl, stopCleanly } from "../support/control.ts";
import { site, startBus } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

Deno.test("24 secrets of 8 MiB that were set at run time are there after a restart", async () => {
  await using _bus = await startBus();
  const keys = Array.from({ length: 24 }, () => newKey());
  const place = site({
    clients: keys.map((key, at) => sectionFor(`c${at}`, key, "timeout = 1h")).join(""),
  });
  const secret = "8 MiB.. ".repeat(2 ** 20);
  await Deno.writeTextFile("/run/secret", secret);
  await using server = await place.start({ dbus: true });
  for (const at of keys.keys()) await ctl("--secret=/run/secret", `c${at}`);
  await stopCleanly(server);
  await using _again = await place.start();
  assert.ok(await fetchSecret(place.port, keys[23]) === secret);
});
