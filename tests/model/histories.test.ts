/** Seeded random histories of a small fleet, with both promises checked after every step. */
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { subjectOf } from "../../lib/clients/lock-table.ts";
import { holds } from "../support/property.ts";
import { Station } from "../support/station.ts";
import { configOf, OPERATOR } from "../support/world.ts";

const SECOND = 1000;
const NAMES = ["a", "b", "c", "d"];
const KEYS = ["k", "l", "m"];
const TIMEOUTS = [20, 35, 60].map((seconds) => seconds * SECOND);
const EXTENDED = [12, 60].map((seconds) => seconds * SECOND);
const INTERVALS = [2, 10, 90].map((seconds) => seconds * SECOND);
const CHECKS = {
  passing: { takes: 20 },
  slow: { takes: 4 * SECOND },
  failing: { takes: 500, status: 1 },
  hung: { takes: Infinity },
};
/** The longest timeout, both reprieves, and the wait for a late check. */
const LONGEST_LIFE = 140 * SECOND;

const oneOf = (values) => fc.constantFrom(...values);
const [name, key] = [oneOf(NAMES), oneOf(KEYS)];
const step = (kind, fields, weight = 1) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), ...fields }),
});
const section = fc.record({
  name,
  keyId: key,
  enabled: oneOf([true, true, true, false]),
  timeout: oneOf(TIMEOUTS),
  extendedTimeout: oneOf(EXTENDED),
  interval: oneOf(INTERVALS),
});
const edit = fc.oneof(
  fc.record({ put: section }),
  fc.record({
    name,
    set: fc.oneof(
      fc.record({ name }),
      fc.record({ keyId: key }),
      fc.record({ enabled: fc.boolean() }),
    ),
  }),
  fc.record({ drop: name }),
  fc.constant({ reverse: true }),
  fc.constant({}),
);
const span = oneOf([100, 1500, 6 * SECOND, 12 * SECOND, 45 * SECOND, 150 * SECOND]);
const history = fc.record({
  sections: fc.uniqueArray(section, { selector: ({ name }) => name, minLength: 2 }),
  checks: fc.record(Object.fromEntries(KEYS.map((key) => [key, oneOf(Object.keys(CHECKS))]))),
  fraction: oneOf([0, 0.5, 0.99]),
  steps: fc.array(
    fc.oneof(
      step("run", { span }, 6),
      step("pause", { span }),
      step("stepClock", { by: oneOf([-1e9, -5000, 5000, 1e9]) }),
      step("machine", { key, check: oneOf(Object.keys(CHECKS)) }),
      step("unlock", { key }),
      step("operate", {
        name,
        action: oneOf(["enable", "disable", "disable", "remove", "confirm", "forget"]),
      }, 3),
      step("reload", { edit }, 2),
      step("emptyFile", {}),
      step("restart", { edit, crash: fc.boolean(), down: oneOf([0, 8 * SECOND, 1e8, -1e8]) }, 3),
    ),
    { maxLength: 40, size: "max" },
  ),
});

function edited(sections, { put, name, set, drop, reverse }) {
  if (put) return [...sections.filter(({ name }) => name !== put.name), put];
  if (set?.name && sections.some(({ name }) => name === set.name)) return sections;
  const kept = sections.filter(({ name }) => name !== drop).map((each) =>
    each.name === name ? { ...each, ...set } : each
  );
  return reverse ? kept.reverse() : kept;
}

/** What an administrator expects, worked out from what they did and saw. */
class Witness {
  /** Keys and names that were seen locked out, and that nobody has let back in. */
  lockedKeys = new Set();
  lockedNames = new Set();
  lockIds = new Map();
  /** Sections with a check that passed and is on disk, and none since that would not. */
  rightful = new Set();
  /** For each section, how long the server has run since anything spoke for it. */
  unseenFor = new Map();
  passed = new Map();
  gaps = new Map();
  gone = [];
  uptime = 0;

  constructor({ sections, checks, fraction }) {
    Object.assign(this, { sections, checks: { ...checks } });
    this.station = new Station({
      checker: (client) => this.#check(client),
      fraction: () => fraction,
      listener: (event) => this.#hear(event),
    });
  }

  get configs() {
    return this.sections.map(({ name, ...rest }) => configOf(name, { host: "h", ...rest }));
  }

  #wouldPass = (keyId) => ["passing", "slow"].includes(this.checks[keyId]);

  #check({ name, config: { keyId } }) {
    if (!this.#wouldPass(keyId)) this.#doubt(name);
    return CHECKS[this.checks[keyId]];
  }

  #doubt(name) {
    this.rightful.delete(name);
    this.passed.delete(name);
  }

  #hear({ type, client, result, lockOut }) {
    if (type === "disabled") {
      const timedOut = ["timeout", "downtime"].includes(lockOut.cause);
      assert.ok(
        !(timedOut && this.rightful.has(client.name)),
        `${client.name} passes its checks, yet timed out`,
      );
      this.#doubt(client.name);
    }
    if (type === "check_finished") assert.equal(client.failing, result.status !== 0);
    const seen = type === "check_finished" && result.status === 0;
    if (seen) this.gaps.delete(client.name);
    if (seen && !this.passed.has(client.name)) this.passed.set(client.name, this.uptime);
    if (seen || ["unlocked", "enabled", "added", "changed"].includes(type)) {
      this.unseenFor.set(client.name, 0);
    }
  }

  /** A server that never gets to finish a check cannot tell a machine from one whose checker hangs. */
  #gap() {
    for (const name of this.passed.keys()) {
      this.gaps.set(name, (this.gaps.get(name) ?? 0) + 1);
      if (this.gaps.get(name) > 2) this.#doubt(name);
    }
  }

  async run({ span }) {
    for (let left = span; left > 0; left -= SECOND) {
      const slice = Math.min(left, SECOND);
      this.uptime += slice;
      for (const { name } of this.station.registry.all()) {
        this.unseenFor.set(name, (this.unseenFor.get(name) ?? 0) + slice);
      }
      await this.station.run(slice);
      for (const [name, at] of this.passed) {
        if (this.uptime - at > 2 * SECOND) this.rightful.add(name);
      }
    }
  }

  pause({ span }) {
    this.station.pause(span);
    // A machine that is not being renewed is given the pause back only for the check that it was owed.
    for (const [name, time] of this.unseenFor) this.unseenFor.set(name, time - 10 * SECOND);
  }

  stepClock({ by }) {
    this.station.clock.wallOffset += by;
  }

  machine({ key, check }) {
    this.checks[key] = check;
  }

  unlock({ key }) {
    if (this.station.serves(key)) this.station.registry.byKey(key).unlocked("::1");
  }

  operate({ name, action }) {
    const { registry, loader } = this.station;
    const client = registry.byName(name);
    if (action === "forget") {
      for (const lock of loader.remembered().filter((lock) => lock.name === name)) {
        if (!registry.byKey(lock.keyId)) this.lockedKeys.delete(lock.keyId);
        if (!client) this.lockedNames.delete(name);
      }
      return loader.forget(name, OPERATOR);
    }
    if (client === undefined) return;
    const { keyId } = client.config;
    if (action === "confirm") return client.confirm(OPERATOR);
    if (action === "disable") this.lockedKeys.add(keyId);
    if (action === "remove") {
      this.lockedNames.delete(name);
      this.#doubt(name);
      this.#unsettle();
    }
    if (action === "enable" && !client.enabled) {
      if (client.lockOut.cause === "operator" || registry.byKey(keyId) === client) {
        this.lockedKeys.delete(keyId);
      }
      for (const holder of registry.holdersOf(keyId)) this.lockedNames.delete(holder.name);
    }
    (action === "remove" ? registry : registry.lockOuts)[action](client, OPERATOR);
  }

  /** A section that comes to serve a locked-out key takes on that lock-out, rightful or not. */
  #unsettle(sections = this.sections) {
    for (const { name, keyId } of sections) if (this.lockedKeys.has(keyId)) this.#doubt(name);
  }

  #edit(edit) {
    const [before, after] = [this.sections, edited(this.sections, edit)];
    this.sections = after;
    this.#unsettle();
    for (const now of after) {
      const was = before.find(({ name }) => name === now.name);
      if (was?.keyId !== now.keyId) this.#doubt(now.name);
      if (JSON.stringify(was) !== JSON.stringify(now)) this.unseenFor.set(now.name, 0);
      // A section that is new may be an old one back, which the edit may have enabled or renamed.
      const past = was
        ? [was]
        : this.gone.filter(({ name, keyId }) => name === now.name || keyId === now.keyId)
          .concat(before.filter(({ name, keyId }) =>
            keyId === now.keyId && !after.some((each) => each.name === name)
          ));
      for (const old of past) {
        const lifted = now.enabled && !old.enabled && old.name === now.name;
        if (lifted || old.name !== now.name) this.lockedNames.delete(old.name);
        // The lock that its `enabled = False` made may have come to that key with another section.
        const { table } = this.station.registry.lockOuts;
        const own = table.locksOn(old).filter(({ cause }) => cause === "config").map(({ id }) =>
          id
        );
        const onlyOwn = table.get(now.keyId).locks.every(({ id }) => own.includes(id));
        if (lifted && onlyOwn) this.lockedKeys.delete(now.keyId);
      }
    }
    this.gone.push(...before.filter(({ name }) => !after.some((each) => each.name === name)));
    for (const { name } of this.gone) {
      if (!after.some((each) => each.name === name)) this.#doubt(name);
    }
  }

  async reload({ edit }) {
    this.#edit(edit);
    await this.station.reload(this.configs);
  }

  async emptyFile() {
    // That undoes a removal, and the section then serves its key again.
    this.#unsettle();
    for (const { name, keyId } of this.gone) {
      if (this.sections.some((each) => each.keyId === keyId && each.name !== name)) {
        this.lockedNames.delete(name);
      }
    }
    this.#gap();
    await this.station.reload([]);
    await this.station.reload(this.configs);
  }

  async restart({ edit, crash, down }) {
    this.#edit(edit);
    this.#gap();
    for (const name of this.passed.keys()) if (!this.rightful.has(name)) this.passed.delete(name);
    // A crash can hide the last second or two of a reprieve.
    for (const [name, time] of this.unseenFor) this.unseenFor.set(name, time - 2 * SECOND);
    await this.station.restart(this.configs, { crash, down });
  }

  async look() {
    const { registry, store, serves } = this.station;
    for (const key of KEYS) serves(key);
    for (const key of this.lockedKeys) assert.ok(!serves(key), `the key ${key} is served again`);
    for (const name of this.lockedNames) {
      // A lock that has been lifted for a name or a key stays so when an edit brings it there again.
      const client = registry.byName(name);
      const subject = client && subjectOf(registry.lockOuts.identityOf(client));
      if (
        client?.enabled &&
        registry.lockOuts.table.get(subject).lifted.includes(this.lockIds.get(name))
      ) {
        this.lockedNames.delete(name);
      } else assert.ok(!client?.enabled, `${name} is enabled again`);
    }
    for (const client of registry.all()) {
      const { name, enabled, config: { keyId } } = client;
      if (enabled) {
        assert.ok((this.unseenFor.get(name) ?? 0) <= LONGEST_LIFE, `${name} lives on unseen`);
        continue;
      }
      // An operator's lock on another key holds its name too, until that key is enabled.
      const { lockOuts } = registry;
      const subject = subjectOf(lockOuts.identityOf(client));
      const isOwn = lockOuts.table.get(subject).locks.length > 0;
      if (isOwn) this.lockedNames.add(name);
      this.lockIds.set(name, client.lockOut.id);
      if (isOwn && subject === keyId) this.lockedKeys.add(keyId);
    }
    await store.save();
  }
}

Deno.test("in every history a lock-out holds, the dead are locked out, and the living are not", async () => {
  const met = { locked: 0, rightful: 0 };
  await holds(history, async (history) => {
    const witness = new Witness(history);
    await witness.station.start(witness.configs);
    for (const step of [{ kind: "run", span: 0 }, ...history.steps]) {
      await witness[step.kind](step);
      await witness.look();
      met.locked += witness.lockedKeys.size;
      met.rightful += witness.rightful.size;
    }
  });
  assert.ok(met.locked > 1000 && met.rightful > 1000, JSON.stringify(met));
});
