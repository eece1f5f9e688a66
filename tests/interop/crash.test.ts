/** kill -9 at random moments during changes. */
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Remote } from "../../lib/cli/remote.ts";
import { sleep } from "../support/process.ts";
import { sample } from "../support/property.ts";
import { site, startBus } from "../support/site.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const WRITERS = 4;

Deno.test("after each of 200 kills the state opens, with every acknowledged change", async () => {
  await using _bus = await startBus();
  const place = site({
    clients: Array.from(
      { length: 50 },
      (_, at) => sectionFor(`c${at}`, newKey(), "host = 0\ntimeout = P1D"),
    ).join(""),
  });
  const remote = await Remote.connect();
  /** For each writer's client: the last state acknowledged, and the one that was being asked for. */
  const known = Array.from(
    { length: WRITERS },
    () => ({ acknowledged: { Host: "0", Enabled: true }, asked: {} }),
  );
  let changes = 0;

  async function write(at) {
    const state = known[at];
    for (let turn = at;; turn++) {
      const { Host, Enabled } = state.acknowledged;
      // A timeout of zero makes the client time out there and then.
      const [asked, ...call] = turn % 2 === 0
        ? [{ Host: `${Number(Host) + 1}` }, "Host", "s", `${Number(Host) + 1}`]
        : Enabled && at === 0
        ? [{ Enabled: false }, "Timeout", "t", 0]
        : [{ Enabled: !Enabled }, "Enabled", "b", !Enabled];
      state.asked = {};
      if (at === 0 && !Enabled) await remote.set("/clients/c0", "Timeout", "t", 864e5);
      state.asked = asked;
      await remote.set(`/clients/c${at}`, ...call);
      Object.assign(state.acknowledged, asked);
      changes++;
    }
  }

  for (
    const [round, moment] of (await sample(fc.noBias(fc.nat(60)), 201))
      .entries()
  ) {
    await using server = await place.start({ dbus: true });
    const clients = await remote.clients();
    assert.equal(clients.length, 50);
    known.forEach(({ acknowledged, asked }, at) => {
      for (const name of ["Host", "Enabled"]) {
        const found = clients[at].properties[name];
        assert.ok(
          found === acknowledged[name] || found === asked[name],
          `round ${round}: c${at} lost its ${name}`,
        );
        acknowledged[name] = found;
      }
    });
    const writing = Promise.allSettled(known.map((_, at) => write(at)));
    await sleep(moment);
    await server.stop("SIGKILL");
    await writing;
  }
  remote.bus.close();
  assert.ok(changes > 200, `only ${changes} changes were made`);
});
