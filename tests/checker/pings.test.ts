import assert from "node:assert/strict";
import { Checkers } from "../../lib/checker/checkers.ts";
import { Names } from "../../lib/checker/names.ts";
import { configOf, settle, world } from "../support/world.ts";

const address = (at) => `127.1.${at >> 8}.${at & 255}`;

/** Clients of an fping whose lines the test writes. Names that start with "hang" do. */
async function pinging(hosts, settings) {
  const base = world(
    ...hosts.map((host, at) =>
      configOf(`c${at}`, { host, checker: "fping %(host)s", ...settings })
    ),
  );
  const [runs, asked] = [[], []];
  const converse = (command, { onLine }) => {
    const { promise: exit, resolve: end } = Promise.withResolvers();
    runs.push({ hosts: command.split(" -- ")[1].split(" "), say: onLine, end });
    return { exit, end, endInput() {} };
  };
  const names = new Names(base.clock, (name) => {
    asked.push(name);
    return new Promise((resolve) => name.startsWith("hang") || resolve({ addresses: ["::1"] }));
  });
  const checkers = new Checkers({ converse }, undefined, undefined, base.clock, names);
  assert.ok(checkers.needsSlot(base.client), "It has not been tried yet");
  const trial = runs.pop();
  for (const host of trial.hosts) trial.say(`${host} is alive`);
  trial.end();
  await settle();
  const clients = base.registry.all();
  const startAll = () => clients.map((client) => checkers.start(client));
  return { ...base, runs, asked, checkers, clients, startAll };
}

Deno.test("each check ends with its own line, and one that gets none is done again", async () => {
  const { startAll, clock, runs, checkers, clients } = await pinging([0, 1, 1, 2].map(address));
  const checks = startAll();
  await clock.advance(10);
  assert.deepEqual(runs.map(({ hosts }) => hosts), [[0, 1, 2].map(address)]);
  runs[0].say(`${address(1)} is alive`);
  assert.deepEqual([(await checks[1].result).status, (await checks[2].result).status], [0, 0]);
  runs[0].say(`${address(0)} is unreachable`);
  runs[0].end();
  assert.deepEqual([(await checks[0].result).status, await checks[3].result], [1, { again: true }]);
  assert.deepEqual(clients.map((client) => checkers.needsSlot(client)), [
    false,
    false,
    false,
    true,
  ]);
});

Deno.test("a stream of checks keeps one with a short interval waiting a twentieth of it", async () => {
  const hosts = Array.from({ length: 20 }, (_, at) => address(at));
  const { clients, checkers, clock, runs } = await pinging(hosts, { interval: 1000 });
  for (const client of clients) {
    checkers.start(client);
    await clock.advance(5);
  }
  assert.deepEqual(runs.map(({ hosts }) => hosts.length), [10, 10]);
});

Deno.test("a whole fleet at once takes a bounded number of processes, and all get a turn", async () => {
  const hosts = Array.from({ length: 13_000 }, (_, at) => address(at));
  const { startAll, clock, runs, registry } = await pinging(hosts);
  for (const client of registry.all()) client.stopTimer();
  startAll();
  await clock.advance(1000);
  assert.equal(runs.length, 17);
  await clock.advance(10_000);
  assert.equal(runs.length, 48);
  for (const run of runs) run.end();
  await clock.advance(1000);
  assert.deepEqual(runs.flatMap((run) => run.hosts), hosts);
});

Deno.test("hanging lookups take few threads, and other names then get an fping of their own", async () => {
  const hosts = [...Array.from({ length: 30 }, (_, at) => `hang${at}`), "web", "::1"];
  const { startAll, clock, asked, checkers, clients } = await pinging(hosts);
  const checks = startAll();
  await clock.advance(250);
  assert.equal(asked.length, 12);
  assert.deepEqual(await checks[30].result, { again: true });
  assert.deepEqual(clients.slice(30).map((client) => checkers.needsSlot(client)), [true, false]);
});

Deno.test("on a busy server, hosts that are down do not keep the others' fping running", async () => {
  const { clients, checkers, clock, runs } = await pinging([0, 1, 2].map(address));
  const [up, ...down] = clients;
  for (const client of down) client.checkEnded({ command: "", status: 1, stderr: "" });
  for (const client of [...Array(4).fill(down[0]), up, down[0], up, down[1]]) {
    checkers.start(client);
    await clock.advance(250);
  }
  await clock.advance(1000);
  assert.deepEqual(
    runs.slice(4).map(({ hosts }) => hosts),
    [[0], [0], [1, 2]].map((hosts) => hosts.map(address)),
  );
});
