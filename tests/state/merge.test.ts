/** What a restart and a reload make of the saved clients. */
import assert from "node:assert/strict";
import { KEPT_FOR } from "../../lib/state/match.ts";
import { overridesOf } from "../../lib/state/restore.ts";
import { tableOf } from "../../lib/state/saved.ts";
import { Station } from "../support/station.ts";
import { bytesOf } from "../support/tls-peer.ts";
import { configOf, OPERATOR, START } from "../support/world.ts";

const MINUTE = 60_000;
const keyed = (name, keyId, options) => configOf(name, { keyId, ...options });
const started = (...configs) => new Station().start(configs);
const fail = (client) => client.checkEnded({ command: "c", status: 1, stderr: "no" });

/** Client "a" after `live`, a restart `down` later, and the `edits` to its section. */
async function after(live, { edits = {}, down = 0, options = {} } = {}) {
  const station = await started(configOf("a", options));
  live(station.client("a"), station.registry.lockOuts);
  return (await station.restart([configOf("a", { ...options, ...edits })], { down })).client("a");
}

/** A test that must hold however the edited files are taken in. */
function eitherWay(name, body) {
  Deno.test(`${name}: reloading`, () => body((station, ...args) => station.reload(...args)));
  for (const crash of [false, true]) {
    Deno.test(`${name}: ${crash ? "crashing" : "restarting"}`, () =>
      body(async (station, configs, rest) => {
        await station.store.save();
        return (await station.restart(configs, { crash, ...rest })).lines;
      }));
  }
}

Deno.test("a run-time change outlives a restart, unless that setting was edited", async () => {
  const change = (client) => client.change({ host: "set", interval: 5 }, OPERATOR);
  assert.partialDeepStrictEqual(
    (await after(change, { edits: { interval: 7, timeout: 9 * MINUTE } })).record,
    {
      settings: { host: "set", interval: 7, timeout: 9 * MINUTE },
      standing: { deadline: START + 9 * MINUTE },
    },
  );
});

Deno.test("a lock-out keeps its cause, until enabled is edited to true", async () => {
  const disable = (client, lockOuts) => lockOuts.disable(client, { uid: 7 });
  assert.partialDeepStrictEqual(
    (await after(disable, { edits: { host: "x", keyId: "new" } })).lockOut,
    {
      cause: "operator",
      since: START,
      uid: 7,
    },
  );
  assert.equal((await after(() => {}, { edits: { enabled: false } })).lockOut.cause, "config");
  const timeOut = (client, lockOuts) => lockOuts.timeOut(client, "timeout");
  assert.equal((await after(timeOut, { edits: { enabled: false } })).lockOut.cause, "config");
  assert.ok(
    (await after((client, lockOuts) => lockOuts.enable(client, OPERATOR), {
      options: { enabled: false },
    })).enabled,
  );
  const lifted = await after(() => {}, {
    options: { enabled: false },
    edits: { enabled: true },
    down: 60 * MINUTE,
  });
  assert.equal(lifted.expires, START + 65 * MINUTE);
});

Deno.test("an expiry that passed while the server was down counts only against a failing client", async () => {
  const later = (live, down = 60 * MINUTE) => after(live, { down });
  const confirm = (client) => client.confirm();
  assert.equal((await later(confirm)).expires, START + 65 * MINUTE);
  assert.equal((await later(() => {})).expires, START + 65 * MINUTE);
  assert.equal((await later(fail)).lockOut.cause, "downtime");
  assert.equal(
    (await later((client) => [confirm(client), fail(client)])).lockOut.cause,
    "downtime",
  );
  assert.equal((await later(fail, MINUTE)).expires, START + 5 * MINUTE);
  assert.equal((await later(confirm, MINUTE)).expires, START + 5 * MINUTE);
  // With a millisecond left, no checker could answer in time.
  assert.equal((await later(confirm, 5 * MINUTE - 1)).expires, START + 10 * MINUTE - 1);
});

Deno.test("a clock that was set back while the server was down extends nobody", async () => {
  assert.equal((await after(fail, { down: -1e10 })).expires, START - 1e10 + 5 * MINUTE);
});

eitherWay(
  "a removal follows a rename, and lasts until the section goes or gets a new key",
  async (apply) => {
    const sizeAfter = async (...steps) => {
      const station = await started(configOf("a"));
      station.registry.remove(station.client("a"), OPERATOR);
      for (const configs of steps) await apply(station, configs);
      return station.registry.all().filter(({ enabled }) => enabled).length;
    };
    assert.equal(await sizeAfter([configOf("a", { timeout: 1 })]), 0);
    assert.equal(await sizeAfter([keyed("b", "a")]), 0);
    assert.equal(await sizeAfter([keyed("a", "new")]), 1);
    assert.equal(await sizeAfter([], [configOf("a")]), 1);
  },
);

eitherWay("undoing a removal does not lift the lock-out that went before it", async (apply) => {
  const station = await started(configOf("a"));
  await station.disable("a");
  station.registry.remove(station.client("a"), OPERATOR);
  await apply(station, []);
  assert.match(`${await apply(station, [configOf("a")])}`, /a is locked out/);
  assert.equal(station.client("a").lockOut.uid, 1000);
});

eitherWay(
  "a rename keeps the lock-out, the history and what was set at run time",
  async (apply) => {
    const station = await started(configOf("a"));
    const { secret } = station.client("a").config;
    station.client("a").unlocked("::1");
    station.client("a").change({ host: "set" }, OPERATOR);
    station.setSecret("a", bytesOf("set"));
    await station.disable("a");
    for (const name of ["b", "c"]) {
      assert.match(
        `${await apply(station, [keyed(name, "a", { secret, host: "a" })])}`,
        /has the key of/,
      );
      const { lockOut, history, settings } = station.client(name);
      assert.deepEqual(
        [
          lockOut.cause,
          history.lastUnlock.address,
          settings.host,
          `${station.secretOf(name)}`,
          station.loader.remembered(),
        ],
        ["operator", "::1", "set", "set", []],
      );
    }
  },
);

eitherWay(
  "a lock-out outlives its section, by name and by key, until it is forgotten",
  async (apply) => {
    for (const back of [configOf("a"), keyed("b", "a"), keyed("a", "new")]) {
      for (const forget of [undefined, "a"]) {
        const station = await started(configOf("a"));
        await station.disable("a");
        await apply(station, []);
        station.pause(10 * KEPT_FOR);
        await apply(station, []);
        assert.partialDeepStrictEqual(station.loader.remembered(), [{ name: "a", keyId: "a" }]);
        assert.equal(station.loader.forget(forget ?? "other", OPERATOR), forget !== undefined);
        await apply(station, [back]);
        assert.equal(station.serves(back.keyId), forget !== undefined);
      }
    }
  },
);

eitherWay("a stolen key stays locked out after its section gets a new one", async (apply) => {
  const station = await started(configOf("a"));
  await station.disable("a");
  await apply(station, [keyed("a", "new")]);
  await station.enable("a");
  await apply(station, [keyed("a", "new"), keyed("b", "a")]);
  assert.deepEqual([station.serves("new"), station.serves("a")], [true, false]);
});

eitherWay(
  "a section that was gone for a moment is as it was, and after a day it is new",
  async (apply) => {
    for (const [gone, host] of [[MINUTE, "set"], [10 * MINUTE, "set"], [KEPT_FOR, "a"]]) {
      const station = await started(configOf("a"));
      station.client("a").change({ host: "set" }, OPERATOR);
      await apply(station, []);
      station.pause(gone);
      await apply(station, [configOf("other")]);
      await apply(station, [configOf("a")]);
      assert.deepEqual([station.client("a").settings.host, station.serves("a")], [host, true]);
    }
  },
);

eitherWay("a failing machine gains no time from an empty file", async (apply) => {
  for (const gone of [5 * MINUTE, 2 * KEPT_FOR]) {
    const station = await started(configOf("a"));
    fail(station.client("a"));
    await station.run(1000);
    await apply(station, []);
    station.pause(gone);
    await apply(station, []);
    await apply(station, [configOf("a")]);
    assert.equal(station.serves("a"), false);
  }
});

const TWINS = [keyed("first", "k"), keyed("second", "k")];

Deno.test("an operator's disabling of either of two sections locks their key, and enabling lifts that", async () => {
  for (const name of ["first", "second"]) {
    for (const timedOut of [false, true]) {
      const station = await started(...TWINS);
      if (timedOut) station.timeOut("second");
      await station.disable(name);
      await station.restart(TWINS, { crash: true });
      assert.equal(station.serves("k"), false);
      await station.enable(name);
      assert.equal(station.serves("k"), true);
    }
  }
});

eitherWay(
  "the shadowed section's timeout or enabled = False does not lock the key",
  async (apply) => {
    for (
      const spoil of [
        ({ timeOut }) => timeOut("second"),
        ({ registry, client }) => registry.lockOuts.disableAsConfigured(client("second"), OPERATOR),
      ]
    ) {
      const station = await started(...TWINS);
      spoil(station);
      for (const configs of [TWINS, [TWINS[0]], [], [keyed("renamed", "k")]]) {
        await apply(station, configs);
      }
      assert.equal(station.serves("k"), true);
    }
  },
);

eitherWay(
  "whichever section a locked-out key comes to be served as is locked out",
  async (apply) => {
    for (
      const configs of [[TWINS[1]], TWINS.toReversed(), [keyed("third", "k"), ...TWINS], undefined]
    ) {
      const station = await started(...TWINS);
      station.timeOut("first");
      if (configs === undefined) station.registry.remove(station.client("first"), OPERATOR);
      await apply(station, configs ?? TWINS);
      assert.equal(station.registry.byKey("k").lockOut.cause, "timeout");
    }
  },
);

eitherWay(
  "a run-time secret rests while the configured one is another, and returns with it",
  async (apply) => {
    const station = await started(configOf("a"));
    const { secret } = station.client("a").config;
    station.setSecret("a", bytesOf("set"));
    await apply(station, [configOf("a", { secret: bytesOf("half") })]);
    assert.deepEqual(station.secretOf("a"), bytesOf("half"));
    await apply(station, [keyed("b", "a", { secret: bytesOf("half") })]);
    await apply(station, [keyed("b", "a", { secret })]);
    assert.equal(`${station.secretOf("b")}`, "set");
    station.registry.unset(station.client("b"), ["secret"], OPERATOR);
    await apply(station, [keyed("b", "a", { secret })]);
    assert.deepEqual(station.secretOf("b"), secret);
  },
);

Deno.test("while clients.conf is missing, its defaults still guard, and nobody is forgotten", async () => {
  const guard = { allowFrom: ["fe80::/10"], approvalDelay: 5000 };
  const station = await started(
    configOf("main"),
    configOf("a", guard),
    configOf("off", { enabled: false }),
  );
  station.client("main").change({ host: "set" }, OPERATOR);
  const bare = [configOf("a", { timeout: MINUTE }), configOf("off"), configOf("new")];
  for (const down of [0, 2 * KEPT_FOR]) {
    station.client("a").confirm();
    await station.restart(bare, { hasMainFile: false, down });
    assert.partialDeepStrictEqual(station.client("a").config, {
      allowFrom: ["fe80::/10"],
      settings: { approvalDelay: 5000, timeout: MINUTE },
    });
    assert.deepEqual(["a", "off", "new"].map(station.serves), [true, false, false]);
    assert.match(station.lines.join("\n"), /ERROR: clients.conf does not exist[^]*new is new/);
  }
  await assert.rejects(station.reload(bare, { hasMainFile: false }), /Nothing was changed/);
  await station.reload([configOf("main"), ...bare]);
  assert.deepEqual([station.client("main").settings.host, station.client("a").config.allowFrom], [
    "set",
    [],
  ]);
});

Deno.test("a site that never had clients.conf starts, reloads and restarts", async () => {
  const none = { hasMainFile: false };
  const station = await new Station().start([configOf("a", { allowFrom: ["::1"] })], none);
  await station.reload([configOf("a"), configOf("b")], none);
  await station.restart([configOf("a"), configOf("b"), configOf("c")], none);
  assert.deepEqual([station.registry.size, station.client("a").config.allowFrom, station.lines], [
    3,
    [],
    [],
  ]);
});

Deno.test("a file that is skipped keeps its lock-outs and removals", async () => {
  const all = [configOf("out"), configOf("removed"), configOf("fine")];
  const station = await started(...all);
  await station.disable("out");
  station.registry.remove(station.client("removed"), OPERATOR);
  await station.restart([], { skipped: [{ file: "x.conf", reason: "bad" }] });
  assert.match(station.lines[0], /ERROR: Skipping x.conf.*bad/);
  await station.restart(all, { down: 2 * KEPT_FOR });
  assert.deepEqual(["out", "removed", "fine"].map(station.serves), [false, false, true]);
});

Deno.test("the saved state tells the same overrides as the running client", async () => {
  const config = configOf("a", { enabled: false });
  const station = await started(config);
  const [client, { registry }] = [station.client("a"), station];
  await station.enable("a");
  client.change({ approvedByDefault: false }, OPERATOR);
  station.setSecret("a", bytesOf("set"));
  await station.store.save();
  const { state } = station.disk;
  const overrides = registry.overridesOf(client);
  assert.deepEqual(overrides, ["approvedByDefault", "secret", "enabled"]);
  assert.deepEqual(overridesOf(state.clients[0], config, tableOf(state)), overrides);
  registry.unset(client, overrides, OPERATOR);
  assert.deepEqual([registry.overridesOf(client), client.lockOut.cause], [[], "config"]);
});

eitherWay(
  "editing enabled to true lifts only the lock that the edit to false made",
  async (apply) => {
    for (const lockOut of [(station) => station.disable("a"), (station) => station.timeOut("a")]) {
      const station = await started(configOf("a"));
      await lockOut(station);
      const { cause } = station.client("a").lockOut;
      await apply(station, [configOf("a", { enabled: false })]);
      assert.match(`${await apply(station, [configOf("a")])}`, /a stays locked out, because/);
      assert.equal(station.client("a").lockOut.cause, cause);
      assert.equal(
        station.of("disabled").filter(({ lockOut }) => lockOut.cause === cause).length,
        1,
      );
    }
  },
);

eitherWay(
  "an edit to true does not lift another section's lock on the key that it takes",
  async (apply) => {
    const station = await started(...["a", "b"].map((name) => configOf(name, { enabled: false })));
    await apply(station, [keyed("a", "b")]);
    assert.equal(station.serves("b"), false);
  },
);

eitherWay("a lock follows a section through a new key and then a new name", async (apply) => {
  const station = await started(configOf("a"), configOf("other"));
  station.timeOut("a");
  await apply(station, [keyed("a", "other"), keyed("other", "third")]);
  await apply(station, [keyed("b", "other"), keyed("other", "third")]);
  assert.deepEqual(["other", "third"].map(station.serves), [false, true]);
});

eitherWay(
  "the key of an absent, overdue machine is refused as another section too",
  async (apply) => {
    const station = await started(configOf("a"), configOf("b"));
    fail(station.client("a"));
    await station.run(1000);
    await apply(station, [configOf("b", { timeout: 1e9 })]);
    await station.run(5 * MINUTE);
    await apply(station, [keyed("b", "a", { timeout: 1e9 })]);
    assert.equal(station.serves("a"), false);
  },
);
