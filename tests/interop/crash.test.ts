/** kill -9 at random moments during changes, journal lines and compactions. */
import assert from "node:assert/strict";
import { join } from "node:path";
import * as fc from "fast-check";
import { Bus } from "../../lib/dbus/bus.ts";
import { CLIENT, PROPERTIES, SERVER } from "../../lib/dbus/names.ts";
import { exists, sleep, until } from "../support/process.ts";
import { sample } from "../support/property.ts";
import { site, startBus } from "../support/site.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const WRITERS = 4;
/** So long that the journal outgrows its snapshot within a few changes. */
const hostNumber = (number) => `${number}`.padStart(30_000, "0");

Deno.test("after each of 100 kills the state opens, with every acknowledged change", async () => {
  await using _bus = await startBus();
  const place = site({
    clients: Array.from(
      { length: 50 },
      (_, at) => sectionFor(`c${at}`, newKey(), "host = 0\ntimeout = P1D"),
    ).join(""),
  });
  const path = join(place.statedir, "clients.json");
  const bus = await Bus.connect();
  const set = (at, name, signature, value) =>
    bus.call(
      SERVER,
      { path: `/clients/c${at}`, interface: PROPERTIES, member: "Set", signature: "ssv" },
      CLIENT,
      name,
      { signature, value },
    );
  const list = () =>
    bus.call(SERVER, { path: "/", interface: SERVER, member: "GetAllClientsWithProperties" })
      .then(([clients]) => Object.values(clients), () => undefined);
  /** For each writer's client: the last state acknowledged, and the one that was being asked for. */
  const known = Array.from(
    { length: WRITERS },
    () => ({ acknowledged: { Host: "0", Enabled: true }, asked: {} }),
  );
  const met = { compactions: 0, journals: 0 };

  async function write(at, acknowledge) {
    const state = known[at];
    for (let turn = at;; turn++) {
      const { Host, Enabled } = state.acknowledged;
      const host = hostNumber(Number(Host) + 1);
      // A timeout of zero makes the client time out there and then.
      const [asked, ...call] = turn % 2 === 0
        ? [{ Host: host }, "Host", "s", host]
        : Enabled && at === 0
        ? [{ Enabled: false }, "Timeout", "t", 0]
        : [{ Enabled: !Enabled }, "Enabled", "b", !Enabled];
      state.asked = {};
      if (at === 0 && !Enabled) await set(0, "Timeout", "t", 864e5);
      state.asked = asked;
      await set(at, ...call);
      Object.assign(state.acknowledged, asked);
      acknowledge();
    }
  }

  const moments = await sample(fc.noBias(fc.tuple(fc.nat(20), fc.nat(5))), 101);
  for (const [round, [changes, milliseconds]] of moments.entries()) {
    await using server = await place.start({ dbus: true });
    const clients = await until("the server on the bus", list);
    assert.equal(clients.length, 50);
    known.forEach(({ acknowledged, asked }, at) => {
      for (const name of ["Host", "Enabled"]) {
        const found = clients[at][name].value;
        assert.ok(
          found === acknowledged[name] || found === asked[name],
          `round ${round}: c${at} lost its ${name}`,
        );
        acknowledged[name] = found;
      }
    });

    const snapshotAtStart = Deno.readTextFileSync(path).split("\n", 1)[0];
    const enough = Promise.withResolvers();
    let left = changes;
    const writing = Promise.allSettled(
      known.map((_, at) => write(at, () => left-- <= 0 && enough.resolve())),
    );
    await Promise.race([
      enough.promise,
      writing.then((ends) => assert.ok(left < 0, ends[0].reason)),
    ]);
    await sleep(milliseconds);
    await server.stop("SIGKILL");
    await writing;

    const text = Deno.readTextFileSync(path);
    met.compactions += Number(!text.startsWith(snapshotAtStart) || exists(`${path}.new`));
    met.journals += Number(text.includes('"changes"'));
    // A kill seldom tears a line, but a power cut does.
    if (round % 3 === 0 && text.endsWith("\n")) {
      Deno.writeTextFileSync(
        path,
        '{"savedAt":"2030-01-01T00:00:00Z","changes":[{"cli'.slice(0, changes * 3),
        { append: true },
      );
    }
  }
  bus.close();
  assert.ok(met.compactions > 10 && met.journals > 10, JSON.stringify(met));
});
