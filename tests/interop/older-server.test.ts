/** Today's tools with a server that has no control interface, as an upgrade may leave running. */
import assert from "node:assert/strict";
import { ctl, dump, OUR_CTL, terminal, untilClient } from "../support/control.ts";
import { smallDisk } from "../support/host.ts";
import { MANDOS } from "../support/peers.ts";
import { attempt, exists } from "../support/process.ts";
import { RELEASED } from "../support/released.ts";
import { site, startBus } from "../support/site.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const clients = sectionFor("a", newKey()) + sectionFor("b", newKey(), "enabled = no");
const tried = (...args) => attempt([...OUR_CTL, ...args]);

async function assertLimits(refusal) {
  assert.match(await ctl("--only", "disabled"), /\nb +No[^\n]*\n$/);
  for (
    const line of [
      "--enable --only timed-out",
      "-d --unset all a",
      "--remembered",
      "-A --from ::1 a",
    ]
  ) {
    const { code, stderr } = await tried(...line.split(" "));
    assert.deepEqual([code, refusal.test(stderr)], [1, true], `${line}: ${stderr}`);
  }
  assert.partialDeepStrictEqual(await dump(), { a: { Enabled: true }, b: { Enabled: false } });
  assert.match((await tried("--approve", "a", "b")).stderr, /b is disabled[^]*a is not asking/);
  assert.match(
    (await tried("--enable", "--all")).stderr,
    /^mandos-ctl: warning: b was disabled.*\n$/,
  );
  assert.match((await tried("--timeout", "1", "b")).stderr, /milliseconds[^]*b has timed out/);
  assert.equal((await attempt([MANDOS, "status"])).code, 3);
}

Deno.test("with the Python server, the tools do what they can, and say what they cannot", async () => {
  await using _bus = await startBus();
  await using server = await site({ clients }).startStock();
  await assertLimits(/is the Python one/);
  await server.stop();
});

Deno.test("and with the first release", { ignore: !exists(RELEASED) }, async () => {
  await using _bus = await startBus();
  const place = site({ clients });
  await using _disk = await smallDisk(place.statedir);
  await using server = await place.start({ dbus: true, program: [RELEASED] });
  await assertLimits(/older release.*Restart it/);
  const invocations = [[], ["-v"], ["-j"], ["-V", "a"], ["-V", "b"], ["x"], ["--reload"]];
  await untilClient("a", "CheckerRunning", false);
  await ctl("--disable", "--all");
  for (const args of invocations) {
    const [old, now] = [await attempt([RELEASED, "ctl", ...args]), await tried(...args)];
    assert.deepEqual([args, now.code, now.stdout], [args, old.code, old.stdout]);
  }
  place.write("clients.conf", clients + sectionFor("c", newKey()));
  assert.match((await tried("--why", "c")).stderr, /not loaded/);
  assert.equal(await ctl("--reload"), "added c\n");

  await attempt(["dd", "if=/dev/zero", `of=${place.statedir}/filler`]);
  const full = await tried("--host", "h", "--disable", "c");
  assert.deepEqual([full.code, /not saved/.test(full.stderr)], [1, true]);
  assert.partialDeepStrictEqual(await dump(), { c: { Host: "h", Enabled: false } });
  await Deno.remove(`${place.statedir}/filler`);

  await using screen = await terminal(`${MANDOS} monitor`);
  await screen.shows(/> a: +DISABLED[^]*a would not be unlocked now/);
  await screen.press("+");
  await untilClient("a", "Enabled", true);
  await server.stop();
  await using _upgraded = await place.start({ dbus: true });
  await screen.shows(/c: +DISABLED: by an operator/);
});
