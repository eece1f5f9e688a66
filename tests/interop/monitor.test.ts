/** Both monitors, under tmux. */
import assert from "node:assert/strict";
import { ctl, dump, terminal, untilClient } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { MANDOS, STOCK_MONITOR } from "../support/peers.ts";
import { attempt, run, until } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const alpha = await machine("alpha");
const clients =
  `${alpha.section}checker = true\napproval_delay = PT5M\napproved_by_default = no\n` +
  sectionFor("beta", newKey());
const OURS = `${MANDOS} monitor`;

for (
  const [name, command, stock] of [["Debian's monitor", STOCK_MONITOR.join(" ")], [
    "our monitor",
    OURS,
  ], ["on the Python server, our monitor", OURS, true]]
) {
  Deno.test(`${name} shows the clients, follows changes and approves`, async () => {
    await using _bus = await startBus();
    const place = site({ clients });
    await using server = await (stock ? place.startStock() : place.start({ dbus: true }));
    await using screen = await terminal(command);
    await screen.shows(/alpha:[^]*beta:/);
    await ctl("--disable", "beta");
    await screen.shows(/beta: +DISABLED/);
    await using client = alpha.boot(place.port);
    await screen.shows(/alpha: +Denial in 0:04:5\d. \(a\)pprove\?/);
    await screen.press("a");
    await client.waitFor(alpha.password);
    await screen.shows(/received its secret/);
    await server.stop();
  });
}

Deno.test("our monitor's keys act on the selected client, and it explains that client", async () => {
  await using _bus = await startBus();
  const place = site({ clients: clients + sectionFor("evil\x1b[2J", newKey()) });
  await using server = await place.start({ dbus: true });
  await ctl("--checker", "sleep 99", "beta");
  await using screen = await terminal(OURS);
  await screen.shows(/evil\\x1b\[2J:[^]*alpha would not be unlocked now/);
  for (
    const [key, property, value] of [
      ["-", "Enabled", false],
      ["+", "Enabled", true],
      ["s", "CheckerRunning", true],
      ["S", "CheckerRunning", false],
      ["C", "LastCheckerStatus", 0],
    ]
  ) {
    await screen.press("Home", "j", key);
    await untilClient("beta", property, value);
  }
  await screen.press("-");
  await screen.shows(
    /beta would not be unlocked now: it was disabled by an operator[^]*beta: disabled/,
  );
  await screen.press("?");
  await screen.shows(/start checker/);
  await screen.press("R", "End", "R");
  await until("a removal", async () => Object.keys(await dump()).join() === "alpha,beta");

  await server.stop("SIGKILL");
  await screen.shows(/no server/);
  await using _again = await place.start({ dbus: true });
  await screen.shows(/2 clients, 1 disabled/);
});

Deno.test("our monitor handles 1,000 clients and resizing, and restores the terminal", async () => {
  await using _bus = await startBus();
  const sections = Array.from(
    { length: 1000 },
    (_, at) => sectionFor(`host${at}`, newKey(), at === 700 ? "enabled = no" : ""),
  );
  await using _server = await site({ clients: sections.join("") }).start({ dbus: true });
  await Deno.symlink(MANDOS, "/run/mandos-monitor");
  for (
    const quit of [
      (screen) => screen.press("q"),
      async () => run(["kill", (await run(["pgrep", "-f", "^/run/mandos-monitor"])).trim()]),
    ]
  ) {
    await using screen = await terminal(
      'echo before; mode=$(stty -g); /run/mandos-monitor; echo "status $?"; [ $mode = $(stty -g) ] && echo same; cat',
    );
    await screen.shows(/1000 clients, 1 disabled[^]*> host0:/);
    await screen.press("n");
    await screen.shows(/> host700: +DISABLED/);
    await screen.press("End", "PageUp");
    await screen.shows(/> host9\d\d:/);
    for (const [columns, rows] of [[10, 2], [60, 12]]) {
      await screen.tmux("resize-window", "-x", `${columns}`, "-y", `${rows}`);
    }
    await screen.shows(/> host9\d\d:[^]*\n── Log ─{53}\n/);
    await screen.tmux("resize-window", "-x", "100", "-y", "30");
    await quit(screen);
    await screen.shows(/^before\nstatus 0\nsame\n/);
    assert.equal(
      await screen.tmux("display", "-p", "#{cursor_flag}#{wrap_flag}#{alternate_on}"),
      "110\n",
    );
  }
  assert.match((await attempt([MANDOS, "monitor"])).stderr, /needs a terminal/);
});
