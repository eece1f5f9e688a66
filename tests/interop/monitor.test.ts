/** Both monitors, under tmux. */
import assert from "node:assert/strict";
import { ctl, dump, terminal, untilClient } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { EXECUTABLE, MANDOS, STOCK_MONITOR } from "../support/peers.ts";
import { attempt, run, until } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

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
  await screen.press("R");
  await screen.shows(/> beta:/);
  await screen.press("End", "R");
  await screen.shows(/Remove evil.*\(y\/N\)/);
  await screen.press("y");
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
  await Deno.symlink(EXECUTABLE, "/run/mandos-monitor");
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
    await screen.shows(/701\/1000[^]*> host700: +DISABLED/);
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

const ASKS = "approval_delay = PT5M\napproved_by_default = no\napproval_duration = PT1M";

for (
  const [transport, dbus, conf] of [["socket", false, ""], ["bus", true, "control_socket = none"]]
) {
  Deno.test(`through the ${transport} alone, our monitor shows who waits, and answers one of them`, async () => {
    await using _bus = dbus ? await startBus() : undefined;
    const key = newKey();
    const place = site({ clients: sectionFor("a", key, ASKS), server: conf });
    await using server = await place.start({ dbus });
    await using screen = await terminal(OURS);
    const thief = fetchSecret(place.port, key, "127.0.0.1");
    await screen.shows(/from 127.0.0.1 since \d\d:\d\d:\d\d UTC/);
    const owner = fetchSecret(place.port, key, "::1");
    await screen.shows(/2 connections wait\n.*127.0.0.1.*\n +Warning: [^]*from ::1/);
    await screen.press("a");
    await screen.shows(/more than one has asked/);
    await screen.press("End", "a");
    assert.equal(await owner, "secret of a");
    await screen.shows(/a: received its secret/);
    await screen.shows(/> a: +Denial in .*\?\n/);
    await screen.press("Down", "d");
    assert.equal(await thief, "");

    await server.stop();
    await screen.shows(/no server/);
    await using _again = await place.start({ dbus });
    await screen.shows(/1 client/);
  });
}

Deno.test("typing a filter or pasting does no harm, and the monitor stays with its server", async () => {
  const sections = (...names) => names.map((name) => sectionFor(name, newKey())).join("");
  const place = site({ clients: sections("alpha", "app-db_1", "app-db_2") });
  await using server = await place.start();
  await using screen = await terminal(OURS);
  await screen.shows(/3 clients +1\/3/);
  for (const key of "/app-db_1") await screen.press(key);
  await screen.shows(/1\/1 *\n> app-db_1:.*\n\n[^]*\/app-db_1/);
  for (const marking of [["-p"], []]) {
    await screen.press("Escape");
    await screen.shows(/\/3 *\n[^]*q: quit/);
    await screen.tmux("set-buffer", "--", "app-db_1 Ry\nq-d\n".repeat(500));
    await screen.tmux("paste-buffer", ...marking);
    await screen.shows(/Pasted text is ignored/);
  }
  assert.deepEqual([await run([MANDOS, "log"]), Object.keys(await dump()).length], ["", 3]);

  await server.stop();
  await using _other = await site({ clients: sections("stranger") }).start();
  await screen.shows(/no server/);
  await using _again = await place.start();
  await screen.shows(/3 clients/);
});
