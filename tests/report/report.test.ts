import assert from "node:assert/strict";
import { FINDINGS, isImposture } from "../../lib/clients/history.ts";
import { Audit } from "../../lib/report/audit.ts";
import { entryOf, entryText } from "../../lib/report/entry.ts";
import { explain } from "../../lib/report/explain.ts";
import { BURST, FloodGate, WINDOW } from "../../lib/report/flood.ts";
import { Metrics } from "../../lib/report/metrics.ts";
import { MAX_LINES, Narrator } from "../../lib/report/narrate.ts";
import { MAX_QUEUED, Notifier, TIME_LIMIT } from "../../lib/report/notify.ts";
import * as support from "../support/world.ts";

const { FakeClock, OPERATOR, recordingLog, START, world } = support;
const ARMOURED = new TextEncoder().encode(
  "-----BEGIN PGP MESSAGE-----\n\nhQ\n-----END PGP MESSAGE-----",
);
const configOf = (name, options) => support.configOf(name, { secret: ARMOURED, ...options });
const CALM = { waiters: [], proves: false };
const KEY = "A".repeat(64);

Deno.test("a flood is summarised, and hides no other kind of event", async () => {
  const clock = new FakeClock();
  const passed = [];
  const gate = new FloodGate(clock, (event) => passed.push(event));
  for (let window = 0; window < 6; window++) {
    for (let count = 0; count < 1000; count++) gate.follow({ type: "unknown_key" });
    await clock.advance(WINDOW);
  }
  assert.equal(passed.length, BURST + 6);
  assert.equal(passed.reduce((sum, { count = 1 }) => sum + count, 0), 6000);
  gate.follow({ type: "rejected", client: "a" });
  assert.equal(passed.at(-1).type, "rejected");
  await clock.advance(WINDOW);
  gate.follow({ type: "unknown_key" });
  assert.deepEqual(passed.at(-1), { type: "unknown_key" });
});

Deno.test("nobody's text can forge a log line or drive a terminal", () => {
  const { log, lines } = recordingLog();
  new Narrator(new FakeClock(), log).follow({
    type: "failed",
    failure: "version",
    address: "::1",
    reason: "x\nCRITICAL: \x1b[2J\u2028\x9b",
  });
  assert.deepEqual(lines, [
    "ERROR: Unknown protocol version from ::1: x\\nCRITICAL: \\x1b[2J\\u2028\\x9b",
  ]);
});

Deno.test("a change to a whole fleet leaves room in the log, and says what it left out", async () => {
  const { log, lines } = recordingLog();
  const clock = new FakeClock();
  const narrator = new Narrator(clock, log);
  const tell = (event) => narrator.follow({}, { event, client: "a", address: "::1", detail: "x" });
  for (let count = 0; count < MAX_LINES + 7; count++) ["disabled", "unlocked"].forEach(tell);
  await clock.advance(WINDOW);
  tell("disabled");
  assert.equal(lines.length, 2 * MAX_LINES + 7 + 2);
  assert.deepEqual(lines.slice(-3), [
    "NOTICE: Sent its secret to a at ::1",
    'WARNING: 7 more "disabled" events are in the audit trail only',
    "WARNING: Disabling client a, because x",
  ]);
});

Deno.test("the audit trail has one object a line, and is rotated by size", async () => {
  const directory = Deno.makeTempDirSync();
  try {
    const audit = new Audit(directory, recordingLog().log, 1000);
    for (let uid = 0; uid < 200; uid++) {
      audit.record({ event: "enabled", client: "a\n\u2028b", uid }, START);
    }
    await null;
    const uids = [".4", ".3", ".2", ".1", ""].flatMap((suffix) =>
      Deno.readTextFileSync(`${directory}/audit.jsonl${suffix}`).match(/.+/g).map((line) =>
        JSON.parse(line).uid
      )
    );
    assert.deepEqual(uids, uids.map((_, at) => 200 - uids.length + at));
    assert.deepEqual([[...Deno.readDirSync(directory)].length, uids.length < 70], [5, true]);
  } finally {
    Deno.removeSync(directory, { recursive: true });
  }
});

function notifying(takes) {
  const clock = new FakeClock();
  const { log, lines } = recordingLog();
  const started = [];
  const notifier = new Notifier(
    (env) => {
      started.push(env.MANDOS_EVENT);
      const { promise: exit, resolve } = Promise.withResolvers();
      clock.at(clock.now() + takes, () => resolve({ code: 0, stderr: "" }));
      return { exit, end: () => resolve({ code: 143, signal: 15, stderr: "" }) };
    },
    clock,
    log,
  );
  return { clock, notifier, started, lines };
}

Deno.test("notifications come in order, but a storm of unlocks does not hold up a request", async () => {
  const { clock, notifier, started } = notifying(100);
  const events = ["need_approval", "approved", "unlocked", "disabled", "rejected"];
  for (const event of events) notifier.notify({ event });
  await clock.advance(1000);
  assert.deepEqual(started.splice(0), events);
  for (let count = 0; count < 1000; count++) notifier.notify({ event: "unlocked" });
  notifier.notify({ event: "need_approval" });
  await clock.advance(200);
  assert.equal(started[0], "need_approval");
});

Deno.test("notifications give way while a storm lasts, and catch up after it", async () => {
  const { clock, notifier, started } = notifying(1);
  for (let ms = 0; ms < 1000; ms++) {
    notifier.notify({ event: "unlocked" });
    await clock.advance(1);
  }
  assert.ok(started.length >= 4 && started.length <= 5, `${started.length} started`);
  notifier.notify({ event: "need_approval" });
  await clock.advance(20);
  assert.ok(started.includes("need_approval"));
  await clock.advance(21_000);
  assert.deepEqual([started.length, notifier.dropped], [1001, 0]);
});

Deno.test("a notify_command that hangs is ended, and its queue is bounded", async () => {
  const { clock, notifier, started, lines } = notifying(Infinity);
  for (let count = 0; count < MAX_QUEUED + 7; count++) notifier.notify({ event: "unlocked" });
  await clock.advance(TIME_LIMIT - 1);
  assert.deepEqual([started.length, notifier.dropped, notifier.failed], [4, 7, 0]);
  await clock.advance(10_000);
  assert.deepEqual([started.length, notifier.failed, lines.length], [8, 4, 2]);
});

Deno.test("--why gives the verdict, the cause and the next step", async () => {
  const cases = [
    [
      {},
      ({ client }) => client.confirm(),
      true,
      /would be unlocked now: it is enabled\./,
      /Nothing/,
    ],
    [{}, () => {}, true, /none yet/, /--start-checker/],
    [
      { allowFrom: ["::2"] },
      ({ client }) => client.refused("address", "::3"),
      true,
      /Only from: +::2/,
      /If ::3 is its own/,
    ],
    [
      { approvalDelay: 6e4, approvedByDefault: false },
      ({ client }) => client.checkEnded({ command: "fping -q -- a", status: 2, stderr: "" }),
      false,
      /checks are failing[^]*status 2 \(the host name was not found\)/,
      /Mend/,
    ],
    [{ enabled: false }, () => {}, false, /disabled by the configuration/, /enabled = True/],
    [
      {},
      ({ registry, client }) => registry.lockOuts.disable(client, { uid: 5 }),
      false,
      /by an operator \(uid 5\)/,
      /--enable 'a b'/,
    ],
    [
      {},
      ({ clock }) => clock.advance(4e5),
      false,
      /timed out: no check has ever succeeded/,
      /--enable/,
    ],
    [{ keyId: "" }, () => {}, false, /no valid key_id/, /--reload/],
    [
      { approvalDelay: 6e4, approvedByDefault: false },
      () => {},
      false,
      /must approve it within 1m/,
      /--approve/,
    ],
    [
      { approvalDelay: 6e4 },
      ({ registry, client }) => registry.approvals.answerClient(client, false, OPERATOR),
      false,
      /denied/,
      /--approve/,
    ],
    [
      {},
      ({ client }) => client.checkEnded({ command: "c", status: 2, stderr: "\x1b[2J" }),
      true,
      /failing[^]*status 2[^]*\\x1b/,
      /Mend/,
    ],
  ];
  for (const [options, happen, verdict, cause, advice] of cases) {
    const state = world(configOf("a b", { keyId: KEY, ...options }));
    await happen(state);
    const { wouldUnlock, lines } = explain(state.client, state.registry, CALM);
    assert.equal(wouldUnlock, verdict);
    assert.match(lines.join("\n"), cause);
    assert.match(lines.at(-1), advice);
  }
  const { registry } = world(configOf("a", { keyId: KEY }), configOf("b", { keyId: KEY }));
  assert.match(
    explain(registry.byName("b"), registry, CALM).lines[0],
    /not be unlocked now: a has the same key_id/,
  );
});

const why = ({ client, registry }) =>
  explain(client, registry, { ...CALM, waiters: registry.approvals.requestsOf(client) }).lines.join(
    "\n",
  );

Deno.test("--why tells the proof's findings apart, and never advises nothing after a failure", () => {
  const texts = FINDINGS.slice(1).map((finding) => {
    const state = world(configOf("a", { keyId: KEY }));
    state.client.checkEnded({ command: "@ssh", status: 1, stderr: "", finding });
    const text = why(state);
    state.registry.lockOuts.timeOut(state.client, "timeout");
    state.registry.lockOuts.enable(state.client, OPERATOR);
    assert.doesNotMatch(why(state), /Nothing/);
    state.client.confirm(OPERATOR);
    assert.doesNotMatch(why(state), /Nothing/);
    assert.equal(/--disable a/.test(text), isImposture(finding));
    return text.match(/Last check: .*SSH proof (.*)/)[1];
  });
  assert.equal(new Set(texts).size, FINDINGS.length - 1);
});

Deno.test("--why does not promise an unlock with a secret that cannot be decrypted", () => {
  for (const [text, cause] of [["hunter2", /not a whole OpenPGP/], ["", /is empty/]]) {
    const secret = new TextEncoder().encode(text);
    const configured = why(world(configOf("a", { keyId: KEY, secret })));
    assert.match(configured, /^a would not be unlocked now: its secret[^]*--reload$/);
    assert.match(configured, cause);
    const state = world(configOf("a", { keyId: KEY }));
    state.registry.secrets.set(state.client, secret, OPERATOR);
    assert.match(why(state), /^a would not be unlocked now: its secret[^]*--unset secret a$/);
  }
});

Deno.test("--why goes by the latest sign of whether a refuse_while_up machine runs", async () => {
  const state = world({ ...configOf("a", { keyId: KEY }), refuseWhileUp: true });
  const { client, clock } = state;
  const check = (finding) =>
    client.checkEnded({
      command: "@ssh",
      status: finding === "proved" ? 0 : 1,
      stderr: "",
      finding,
    });
  for (
    const [happen, expected] of [
      [() => check("proved"), /^a would not be .*running at the last check[^]*goes down\.$/],
      [() => client.unlocked("::1"), /^a would be unlocked/],
      [() => client.refused("still_up", "::9"), /^a would not be .*last probe[^]*has been copied/],
      [() => check("refused"), /^a would be unlocked/],
      [() => check("turned_away"), /^a would not be .*turned away[^]*PerSourcePenaltyExemptList/],
    ]
  ) {
    await clock.advance(1000);
    happen();
    assert.match(why(state), expected);
  }
});

Deno.test("--why shows overrides, twins, who waits, and what is odd about them", () => {
  const state = world(
    configOf("a", { keyId: KEY, approvalDelay: 6e4 }),
    configOf("b", { keyId: KEY }),
  );
  const { client } = state;
  const ask = (address) => state.registry.approvals.ask(client, address, new Promise(() => {}));
  client.change({ approvedByDefault: false }, OPERATOR);
  client.unlocked("fe80::1%eth0");
  ask("fe80::1%eth1");
  assert.match(
    why(state),
    /Waiting: +from fe80::1%eth1 since 2030[^]*Same key as: +b[^]*--approve a$/,
  );
  assert.match(why(state), /Overridden: +approved_by_default: true -> false[^]*--unset all a/);
  assert.doesNotMatch(why(state), /Warning/);
  ask("::9");
  assert.match(
    why(state),
    /Two addresses[^]*::9 is not where it last unlocked[^]*--from ADDRESS a$/,
  );
  state.registry.outages.isRefusing = () => true;
  assert.match(why(state), /^a would not be unlocked now: .*out of touch/);
});

Deno.test("entries say who acted and where, and a flood of impostors is summarised", async () => {
  const { client, clock, events, registry: { lockOuts } } = world(configOf("a"));
  const entries = [];
  const gate = new FloodGate(clock, (event) => entries.push(entryOf(event) ?? []));
  events.listen((event) => gate.follow(event));
  lockOuts.disable(client, { user: "ann", server: "two" });
  lockOuts.enable(client, { kind: "cluster", server: "two" });
  for (let count = 0; count < BURST + 5; count++) client.impersonated("false_signature");
  client.refused("still_up", "::2");
  await clock.advance(WINDOW);
  const texts = entries.flat().map(entryText);
  assert.partialDeepStrictEqual(entries.flat()[0], { user: "ann", server: "two" });
  assert.deepEqual(texts.slice(0, 2), [
    "Disabling client a, because it was disabled by an operator (ann) on two",
    "Client a enabled by the server two",
  ]);
  assert.equal(texts.length, 2 + BURST + 2);
  assert.match(texts.at(-2), /^Refused a at ::2: the machine was still running/);
  assert.match(texts.at(-1), /impostor.*false signature \(the last of 5 /);
});

Deno.test("every metric that an alert rule uses is served", () => {
  const { client, events, registry } = world(configOf("a"), configOf("b"));
  const metrics = new Metrics();
  events.listen((event) => metrics.follow(event));
  client.checkEnded({ command: "@ssh", status: 1, stderr: "", finding: "another_key" });
  const servers = [{ sameConfig: true }, {}];
  const cluster = { inTouch: false, unshared: 3, historyBytes: 500, servers };
  const counters = { failedStateWrites: 0, notificationsDropped: 0, notificationsFailed: 0 };
  const readings = { ...counters, skippedFiles: 2, proves: (each) => each === client, cluster };
  const text = [...metrics.render(registry, readings)].join("");
  const rules = Deno.readTextFileSync(
    new URL("../../packaging/prometheus/alerts.yml", import.meta.url),
  );
  for (const name of rules.match(/mandos_\w+/g)) {
    assert.match(text, new RegExp(`^${name}[ {]`, "m"));
  }
  assert.deepEqual(text.match(/(?<=^mandos_)\S*(impostor|unproven|skipped|cluster).*/gm), [
    'client_impostor{client="a"} 1',
    'impostors_total{finding="another_key"} 1',
    'impostors_total{finding="false_signature"} 0',
    "clients_unproven 1",
    "config_files_skipped 2",
    "cluster_in_touch 0",
    "cluster_unshared_changes 3",
    "cluster_servers 2",
    "cluster_servers_differing 1",
    "cluster_history_bytes 500",
  ]);
});
