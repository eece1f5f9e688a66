import assert from "node:assert/strict";
import { fleetDigest } from "../../lib/config/digest.ts";
import { encodeFleet } from "../../lib/config/reload-payload.ts";
import { pathOf, ROUTES, STATES } from "../../lib/control/api.ts";
import { fleetOf } from "../support/station.ts";
import { configOf, OPERATOR, START } from "../support/world.ts";
import { controlFixture, LOOSE } from "./fixture.ts";

const test = (name, run) => Deno.test(name, LOOSE, run);
const named = (...names) => names.map((name) => configOf(name));
const namesOf = async (api, only) =>
  (await Array.fromAsync(api.clients(only))).flat().map(({ name }) => name);
const ASKS = { approvalDelay: 60_000, approvedByDefault: false };
const FAILED = { command: "c", status: 1, stderr: "" };

test("a client's name can be any text", async () => {
  const names = [".", "..", "@.", "a/b", "a/../why", "%2F", "%", "a b?#\\", "ü\n😀", "why", "1"];
  await using at = await controlFixture(named(...names));
  assert.deepEqual(await namesOf(at.api), names);
  for (const name of names) {
    await at.api.call("disable", { subject: name });
    assert.deepEqual(await namesOf(at.api, "disabled"), [name]);
    assert.equal((await at.api.client(name)).name, name);
    await at.api.call("enable", { subject: name });
  }
  for (const [segment, name] of [[".", "."], ["%2e%2E", ".."], ["@.", "."], ["%40.", "@."]]) {
    assert.equal((await at.call("GET", `/v1/clients/${segment}`)).body.name, name);
  }
});

test("states select, for a listing, an action and the status alike", async () => {
  await using at = await controlFixture([
    ...named("fine", "stolen", "late", "failing", "changed"),
    configOf("asks", { ...ASKS, checker: "@ssh" }),
    configOf("off", { enabled: false }),
  ]);
  at.station.registry.lockOuts.disable(at.client("stolen"), OPERATOR);
  at.station.timeOut("late");
  at.client("failing").checkEnded(FAILED);
  at.client("changed").change({ timeout: 1e7 }, OPERATOR);
  at.ask("asks", "::2");
  const expected = {
    "enabled": ["fine", "failing", "changed", "asks"],
    "disabled": ["stolen", "late", "off"],
    "timed-out": ["late"],
    "failing": ["failing"],
    "asking": ["asks"],
    "overridden": ["changed"],
  };
  const { counts, locked_out } = await at.api.status();
  for (const only of STATES) {
    assert.deepEqual(await namesOf(at.api, only), expected[only]);
    await at.api.act({ only, actions: [{ action: "check" }] });
    assert.deepEqual([at.checked.splice(0), counts[only]], [expected[only], expected[only].length]);
  }
  assert.deepEqual([counts.unproven, locked_out[0].name], [3, "late"]);

  const enable = [{ action: "enable" }];
  assert.deepEqual((await at.api.act({ only: "timed-out", actions: enable })).notes, []);
  assert.deepEqual(await namesOf(at.api, "disabled"), ["stolen", "off"]);
  const { notes } = await at.api.act({ all: true, actions: enable });
  assert.deepEqual(notes.map(({ client, kind }) => `${kind} ${client}`), [
    "lifted stolen",
    "lifted off",
  ]);
});

test("a bad request names its fault, and changes nothing", async () => {
  await using at = await controlFixture(named("a", "b"));
  const disable = { action: "disable" };
  const batch = (rest) => ["POST", "/v1/actions", { all: true, actions: [disable], ...rest }];
  const set = (body) => ["PATCH", "/v1/clients/a", body];
  const cases = [
    [batch({ all: undefined }), 400, /"clients", "all" or "only"/],
    [batch({ all: undefined, clients: ["a", "c"] }), 404, /not found on server: "c"/],
    [batch({ only: "timedout" }), 400, /only is not one of/],
    [batch({ client: ["a"] }), 400, /known form/],
    [batch({ actions: [disable, { action: "explode" }] }), 400, /actions\[1\].action/],
    [batch({ actions: [disable, { action: "secret", secret: "" }] }), 400, /from 1 to/],
    [batch({ actions: [{ action: "secret", secret: "hush!" }] }), 400, /secret is not base64$/],
    [set({ host: "h", timeout: -1 }), 400, /timeout is not a whole number/],
    [set({ timeout: "300" }), 400, /milliseconds/],
    [set({ interval: 0 }), 400, /interval/],
    [set({ checker: "ping %h" }), 400, /could never run/],
    [set({ key_id: "AA" }), 400, /not one of host/],
    [set({ host: "a\0b" }), 400, /host is not text/],
    [set('{"host": hush'), 400, /^The body is not JSON$/],
    [set("x".repeat(2 ** 20 + 1)), 413, /limit/],
    [["POST", "/v1/clients/a/unset", { options: ["colour"] }], 400, /not one of/],
    [["POST", "/v1/reload", '{"clients":2,"hasMainFile":true}\n'], 400, /complete/],
    [["GET", "/v1/clients/a/disable"], 405, /POST/],
    [["GET", "/v1/clients/a/secret"], 405, /PUT/],
    [["GET", "/v1/clients/%ff"], 400, /UTF-8/],
    [["GET", "/v1/clients?only="], 400, /only/],
    [["GET", "/v1/clients/c/timeline"], 404, /not found/],
    [["POST", "/v1/requests/1/approve"], 404, /No connection waits/],
    [["TRACE", "/v1/clients"], 400, /method/],
    [["GET", "/v2/clients"], 404, /route/],
  ];
  for (const [call, status, error] of cases) {
    const answer = await at.call(...call);
    assert.deepEqual([call[1], answer.status], [call[1], status]);
    assert.match(answer.body.error, error);
  }
  assert.deepEqual(at.station.heard, []);
});

test("the console's socket reads, answers one request, enables, disables and checks, and no more", async () => {
  await using at = await controlFixture(named("a"), { right: "operate" });
  const offered = [];
  for (const [name, route] of Object.entries(ROUTES).filter(([, { method }]) => method !== "GET")) {
    if ((await at.call(route.method, pathOf(route, "a"))).status !== 403) offered.push(name);
  }
  assert.deepEqual(offered, ["approveRequest", "denyRequest", "enable", "disable", "check"]);
  assert.doesNotMatch(JSON.stringify([await at.api.status(), await at.api.server()]), /digest/);
});

test("no route gives a secret", async () => {
  await using at = await controlFixture([configOf("a", ASKS)]);
  await at.call("PUT", "/v1/clients/a/secret", "secret of b");
  at.ask("a", "::2");
  for (const route of Object.values(ROUTES)) {
    if (route.method !== "GET" || route === ROUTES.events) continue;
    const { body } = await at.call("GET", pathOf(route, "a"));
    assert.doesNotMatch(JSON.stringify(body), /secret of|c2VjcmV0IG9m|115,101,99|"0":115/);
  }
});

test("a change is answered once it is on disk, and says so if it cannot be", async () => {
  await using at = await controlFixture(named("a", "b"));
  const { disk } = at.station;
  const { promise, resolve } = Promise.withResolvers();
  disk.hold = promise;
  let answered = false;
  const answer = at.call("POST", "/v1/clients/a/disable").finally(() => answered = true);
  while ((await at.api.client("a")).enabled);
  await at.api.status();
  assert.equal(answered, false);
  resolve();
  assert.deepEqual([(await answer).status, disk.lockOn("a").cause], [200, "operator"]);

  disk.full = true;
  const actions = [{ action: "set", settings: { host: "h" } }, { action: "disable" }];
  const { status, body } = await at.call("POST", "/v1/actions", { clients: ["b"], actions });
  assert.deepEqual([status, body.saved, at.client("b").enabled], [202, false, false]);
  assert.match(body.warnings[0], /in effect, but was not saved.*No space/);
  assert.equal((await at.api.status()).saved, false);
});

test("notes say what the operator may not have meant", async () => {
  await using at = await controlFixture([configOf("a", ASKS)]);
  const kinds = async (...actions) =>
    (await at.api.act({ clients: ["a"], actions })).notes.map(({ kind }) => kind);
  await at.clock.advance(1000);
  assert.deepEqual(await kinds({ action: "approve" }), ["nobody_asking"]);
  assert.deepEqual(await kinds({ action: "set", settings: { timeout: 300 } }), ["locked_out"]);
  assert.deepEqual(await kinds({ action: "approve" }, { action: "bump" }), [
    "disabled",
    "disabled",
  ]);
  assert.deepEqual((await at.api.client("a")).overrides, ["timeout"]);
  assert.deepEqual(await kinds({ action: "unset", options: ["timeout", "host"] }), [
    "not_overridden",
  ]);
  assert.partialDeepStrictEqual(await at.api.client("a"), { timeout: 300_000, enabled: false });
});

test("one connection is answered and no other, here or on another server", async () => {
  const far = {
    id: "far",
    address: "::4",
    since: START + 5,
    until: START + 9,
    keyId: "a",
    server: "b",
  };
  const answers = [];
  const sharing = {
    requests: () => [far],
    onRequests() {},
    shared: () => Promise.resolve(false),
    answer: (id, approved) => Promise.resolve(id === "far" && answers.push(approved) > 0),
  };
  await using at = await controlFixture([configOf("a", ASKS)], { sharing });
  at.client("a").unlocked("::2");
  const [, second] = [at.ask("a", "::2"), at.ask("a", "::3")];
  const requests = await at.api.requests();
  assert.deepEqual(
    requests.map((it) => [it.client, it.address, it.server, it.usual_address, it.warnings.length]),
    [["a", "::2", null, true, 1], ["a", "::3", null, false, 2], ["a", "::4", "b", false, 2]],
  );
  await at.api.answer(requests[1].id, false);
  await at.api.answer("far", true);
  assert.deepEqual([await second, answers, at.station.registry.approvals.all().length], ["denied", [
    true,
  ], 1]);

  const { status, body } = await at.call("POST", "/v1/clients/a/disable");
  assert.deepEqual([status, body.saved, body.shared], [202, true, false]);
  assert.match(body.warnings[0], /not shared yet/);
});

test("a reload names the overrides that stay, and a lock-out that it leaves behind can be dropped", async () => {
  await using at = await controlFixture(named("a", "b", "c"));
  await at.call("PATCH", "/v1/clients/a", { approved_by_default: false });
  await at.call("POST", "/v1/clients/b/disable");
  await at.call("DELETE", "/v1/clients/c");
  const { changes, overrides } = await at.api.reload(encodeFleet(fleetOf(named("a", "c"))));
  assert.equal(changes[0], "removed b");
  assert.deepEqual(overrides, [{ client: "a", text: "approved_by_default: true -> false" }]);
  assert.match((await at.api.why("c")).lines[0], /an operator has removed it/);
  assert.match((await at.api.why("b")).lines.at(-1), /--forget b/);
  assert.deepEqual((await at.api.remembered()).map((it) => [it.name, it.lock_out.cause]), [[
    "b",
    "operator",
  ]]);
  await at.api.forget("b");
  await assert.rejects(at.api.forget("b"), { status: 404 });
  await at.api.reload(encodeFleet(fleetOf(named("a", "b"))));
  assert.equal(at.client("b").enabled, true);

  const byDigest = (...names) =>
    at.call("POST", `/v1/reload?main=true&digest=${fleetDigest(fleetOf(named(...names)))}`);
  assert.partialDeepStrictEqual((await byDigest("a", "b")).body, { saved: true, overrides });
  assert.equal((await byDigest("a")).status, 412);
});
