/** A change that comes too late, or whose subject has changed, is not made. */
import assert from "node:assert/strict";
import { wallTime } from "../../lib/base/clock.ts";
import { timeLimited } from "../../lib/cli/connect/server.ts";
import { pathOf, ROUTES } from "../../lib/control/api.ts";
import { Api, socketTransport, withDeadline } from "../../lib/control/client.ts";
import { joined } from "../../lib/net/http.ts";
import { configOf, OPERATOR } from "../support/world.ts";
import { controlFixture, LOOSE } from "./fixture.ts";

const test = (name, run) => Deno.test(name, LOOSE, run);
const by = (path, deadline) => withDeadline({ path }, deadline).path;

test("no route begins a change after its deadline", async () => {
  await using at = await controlFixture([configOf("a")]);
  const now = wallTime(at.clock);
  const bodies = {
    set: { host: "h" },
    secret: "s",
    unset: { options: ["all"] },
    act: { all: true, actions: [{ action: "disable" }] },
    reload: '{"clients":0,"hasMainFile":true}\n',
  };
  for (const [name, route] of Object.entries(ROUTES).filter(([, { method }]) => method !== "GET")) {
    const { status, body } = await at.call(route.method, by(pathOf(route, "a"), now), bodies[name]);
    assert.deepEqual([name, status], [name, 412], body.error);
    assert.match(body.error, /after its deadline/);
  }
  assert.equal((await at.call("POST", "/v1/clients/a/disable?deadline=soon")).status, 400);
  assert.deepEqual([at.station.heard, at.checked], [[], []]);
  assert.equal((await at.call("POST", by("/v1/clients/a/disable", now + 1))).status, 200);
});

test("a deadline that passes while the body is on its way counts too", async () => {
  await using at = await controlFixture([configOf("a")]);
  async function* slowBody() {
    yield '{"all": true, ';
    await at.api.status();
    await at.clock.advance(2000);
    yield '"actions": [{"action": "disable"}]}';
  }
  const call = { method: "POST", path: "/v1/actions", body: slowBody() };
  const answer = await socketTransport(at.path)(withDeadline(call, wallTime(at.clock) + 1000));
  assert.match(`${await joined(answer.body)}`, /after its deadline/);
  assert.equal(at.client("a").enabled, true);
});

test("a change that a tool has given up on is not made when it arrives", async () => {
  await using at = await controlFixture([configOf("a")]);
  let held;
  const tool = new Api(timeLimited((call) => new Promise(() => held = call), 1200));
  await assert.rejects(tool.call("disable", { subject: "a" }), /did not answer.*not known/);
  at.clock.wallOffset = Date.now() - at.clock.now();
  assert.equal((await at.call(held.method, held.path)).status, 412);
});

test("an enabling that names locks is refused unless they are all of the client's", async () => {
  await using at = await controlFixture([configOf("a")]);
  const { lockOuts } = at.station.registry;
  const ids = async () => (await at.api.client("a")).locks.map(({ id }) => id);
  const enable = async (ids) => (await at.call("POST", `/v1/clients/a/enable?locks=${ids}`)).status;
  at.station.timeOut("a");
  const timedOut = await ids();
  lockOuts.disable(at.client("a"), OPERATOR);
  const disabled = await ids();
  lockOuts.disable(at.client("a"), OPERATOR);
  const latest = await ids();
  for (const stale of [[], timedOut, disabled, latest.slice(0, 1)]) {
    assert.equal(await enable(stale), 412);
  }
  assert.deepEqual([await enable(["x"]), at.client("a").enabled], [400, false]);
  assert.deepEqual([await enable(latest.toReversed()), at.client("a").enabled], [200, true]);
  assert.equal(await enable(latest), 412);
});

test("a stream tells of a lock from another server that joins one as strong", async () => {
  await using at = await controlFixture([configOf("a")]);
  at.station.timeOut("a");
  const stream = at.api.events(["state"]);
  await stream.next();
  const { lockOut, config: { keyId } } = at.client("a");
  const theirs = { ...lockOut, id: "f".repeat(24), since: lockOut.since + 1, server: "b" };
  at.station.registry.lockOuts.receive(keyId, { locks: [theirs] });
  const { value: [{ state }] } = await stream.next();
  assert.deepEqual(state.locks.map(({ server }) => server), [undefined, "b"]);
});
