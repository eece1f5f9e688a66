/** After an upgrade of the package, the server of release 2.1.0 may still be running. */
import assert from "node:assert/strict";
import { caller, consoleSite } from "../support/console.ts";
import { ctl, dump } from "../support/control.ts";
import { SoftPasskey } from "../support/passkey.ts";
import { exists, until } from "../support/process.ts";
import { released } from "../support/released.ts";
import { site, startBus } from "../support/site.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const OLD = released("2.1.0");
const options = { ignore: !exists(OLD) };

for (const dbus of [true, false]) {
  Deno.test(`mandos-ctl changes it ${dbus ? "with" : "without"} a bus`, options, async () => {
    await using _bus = dbus ? await startBus() : undefined;
    const first = sectionFor("a", newKey());
    const home = site({ clients: first });
    await using _server = await home.start({ dbus, program: [OLD] });
    await ctl("--disable", "a");
    assert.match(await ctl("--reload"), /No changes/);
    home.write("clients.conf", first + sectionFor("b", newKey()));
    await ctl("--reload");
    const { a, b } = await dump();
    assert.deepEqual([a.Enabled, b.Enabled], [false, true]);
  });
}

Deno.test("the console says that it is older, and not that it is down", options, async () => {
  await using _server = await site({ clients: sectionFor("a", newKey()) }).start({
    program: [OLD],
  });
  const webConsole = consoleSite();
  await using _web = await webConsole.start();
  const alice = caller(webConsole.origin);
  await alice.join(
    await webConsole.invite("alice", "operator"),
    new SoftPasskey(webConsole.origin),
  );
  const text = await until("the reason", async () => {
    const { text } = await alice.get("/");
    return text.includes("older release") && text;
  });
  assert.doesNotMatch(text, /is down/);
});
