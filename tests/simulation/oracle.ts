/**
 * Judges the servers by what really happened. It hears what they do, and asks what they would
 * serve, but takes from their tables only which locks exist.
 */
import assert from "node:assert/strict";
import { isTimeOut } from "../../lib/clients/locks.ts";
import { isMissing } from "../../lib/clients/standing.ts";
import { RESERVE_FILE } from "../../lib/state/directory.ts";
import { Knowledge, SAVE_TIME } from "./knowledge.ts";
import { News } from "./news.ts";
import { Probes } from "./probes.ts";
import { Rightful } from "./rightful.ts";
import { EXTENDED_TIMEOUT } from "./server.ts";
import { EPOCH, SECOND } from "./time.ts";

const TICK = SECOND / 2;

const shown = (keyId) => new TextDecoder().decode(Uint8Array.fromHex(keyId)).replace(/\0+/, "");

/** A server dates what the others saw at the end of its freeze up to five seconds too late. */
function lateAfterFreeze({ thawedAt }, { at, timeout }) {
  return at <= thawedAt + Math.max(timeout, EXTENDED_TIMEOUT) ? 5 * SECOND : 0;
}

export class Oracle {
  /** Every lock that any server has had, by its subject and id. */
  #locks = new Map();
  /** By key ID: each check that passed and each unlock, and when an operator last enabled it. */
  #sightings = new Map();
  #enabledAt = new Map();
  /** What is being done to a server, which may give it a reason to lift a lock. */
  #doing;
  /** How often each promise was really put to the test. */
  tested = { locked: 0, unseen: 0, rightful: 0, disputed: 0, copy: 0, unsettled: 0, routine: 0 };

  constructor(world) {
    Object.assign(this, { world, timeline: world.timeline });
    this.knowledge = new Knowledge(world);
    this.rightful = new Rightful(world, this.knowledge, this.tested);
    this.news = new News(world, this.knowledge, this.tested);
    this.probes = new Probes(world, this.tested);
    for (const server of world.servers) {
      // By key ID: how long it has watched since anything spoke for the machine.
      server.unseenFor = new Map();
      server.unseenOnDisk = new Map();
    }
    this.#tick();
  }

  /** The server has a new process, which has read its state. */
  watch(server, saved) {
    const { registry: { events, lockOuts: { table } } } = server.process;
    Object.assign(server.process, { overdue: new Map(), reasons: new Map(), passes: new Map() });
    for (const [subject] of table.entries()) this.#noteLocks(server, subject);
    table.listen((subject, before, received) => {
      this.#noteLocks(server, subject);
      if (!received) this.#judgeLifts(server, subject, before);
    });
    const { process } = server;
    events.listen((event) => server.process === process && this.#follow(server, event));
    // A start that can be recorded may give again the time that was not.
    const { condition, files } = server.disk;
    const isRecorded = condition === "ok" ||
      (condition === "full" && files.has(RESERVE_FILE) && !server.usedReserve);
    // A server that can save nothing has only its wall clock to tell how long it has watched.
    const wasSetBack = this.timeline.now < server.clockSetBackAt + 2 * EXTENDED_TIMEOUT;
    if (isRecorded || wasSetBack) server.unseenFor = new Map(server.unseenOnDisk);
    server.usedReserve ||= condition === "full";
    server.hadDiskFault ||= condition !== "ok";
    // To a server that has never been able to save a section, each start is its first.
    for (const { name, keyId } of server.fleet.clients) {
      const isSaved = (client) => client.name === name && client.configured.keyId === keyId;
      if (!saved?.clients.some(isSaved)) this.#speakFor(keyId, [server]);
    }
  }

  ended(server) {
    const isSaved = server.disk.condition === "ok" &&
      this.knowledge.hasSaved(server, server.steppedAt);
    if (server.steppedAt !== undefined && !isSaved) server.lostClockStep = true;
    this.knowledge.forgetUnsaved(server);
    this.rightful.ended(server);
  }

  /** A start or a reload. */
  loading(server, load) {
    const { registry, overdue } = server.process;
    const before = server.loaded ?? [];
    const changed = (these, those) =>
      these.filter((one, at) => JSON.stringify(one) !== JSON.stringify(those[at]));
    server.loadedAt = this.timeline.now;
    const after = server.loaded = server.fleet.clients;
    for (const { keyId } of [...changed(before, after), ...changed(after, before)]) {
      this.#speakFor(keyId, [server]);
      this.rightful.doubt(server, keyId);
    }
    for (const client of registry.all()) {
      const { standing, config: { keyId }, settings: { timeout } } = client;
      const goes = !after.some((other) => other.keyId === keyId || other.name === client.name);
      if (goes && registry.byKey(keyId) === client && standing.basis && isMissing(standing)) {
        overdue.set(keyId, { at: server.process.clock.started + standing.deadline, timeout });
      }
    }
    const result = this.#while({ server, loading: true }, load);
    for (const [keyId, missed] of overdue) {
      if (!registry.byKey(keyId)) continue;
      overdue.delete(keyId);
      if (missed.at > this.timeline.now || !this.#isSound(keyId, missed)) continue;
      assert.ok(
        !server.admits(keyId),
        `${server.name} serves ${shown(keyId)}, overdue while absent`,
      );
    }
    return result;
  }

  /** An operator's command. Without a `client`, it is about what the server remembers. */
  operating(server, client, command) {
    if (client === undefined) server.process.overdue.clear();
    this.#while({ server, operator: true }, command);
  }

  /** An operator is about to change the client's timeout. */
  retiming(server, { config: { keyId } }) {
    this.#speakFor(keyId, [server]);
    this.rightful.timeoutChanged(server, keyId);
  }

  /** Without a `server`, all have lost their connections. */
  disconnected(server) {
    this.knowledge.disconnect(server ? [server] : this.world.servers);
  }

  backUp(server) {
    return { files: new Map(server.disk.files), facts: new Set(server.factsOnDisk) };
  }

  restore(server, { files, facts } = {}) {
    server.disk.files = new Map(files);
    if (server.steppedAt !== undefined) server.lostClockStep = true;
    this.knowledge.reset(server, facts);
    this.rightful.forget(server);
    Object.assign(server, { unseenFor: new Map(), unseenOnDisk: new Map(), usedReserve: false });
  }

  /** Holds every server to both promises. */
  look() {
    for (const server of this.world.servers) {
      if (!server.serving) continue;
      const { registry } = server.process;
      for (const client of registry.all()) {
        const { keyId } = client.config;
        if (registry.byKey(keyId) !== client) continue;
        if (server.admits(keyId)) this.#judgeServing(server, client);
        else this.#judgeRefusing(server, client);
      }
    }
  }

  #judgeServing(server, { config: { keyId }, settings: { timeout } }) {
    const who = `${server.name} serves ${shown(keyId)}`;
    for (const [fact, learned] of server.facts) {
      const lock = this.#locks.get(fact);
      if (lock?.subject !== keyId || lock.ended || (lock.local && lock.maker !== server)) continue;
      // A time-out may wait for the few seconds in which two servers first compare their clocks,
      // or compare them again after this one was frozen.
      const isUndated = lock.missed && lock.maker !== server &&
        server.process.registry.lockOuts.clocks.needsComparing(
          lock.maker.name,
          server.wasFrozen ? lock.dated : -Infinity,
        );
      const hidden = lock.missed && (server.hiddenTime ?? 0) + lateAfterFreeze(server, lock.missed);
      if (lock.maker !== server && this.timeline.now < lock.missed?.at + hidden) continue;
      if (isUndated && this.timeline.now - learned <= 5 * SECOND) continue;
      assert.ok(
        lock.missed && !this.#isSound(keyId, lock.missed),
        `${who}, despite its ${lock.cause} lock`,
      );
    }
    const unseenFor = server.unseenFor.get(keyId) ?? 0;
    // What it had left, one reprieve, and the time for a check that comes late.
    const most = 2 * Math.max(timeout, EXTENDED_TIMEOUT) + 20 * SECOND;
    assert.ok(unseenFor <= most, `${who}, though it has watched for ${unseenFor} ms in vain`);
    if (unseenFor > timeout / 2) this.tested.unseen++;
  }

  #judgeRefusing(server, client) {
    const { registry, reasons } = server.process;
    const who = `${server.name} refuses ${shown(client.config.keyId)}`;
    const refusal = registry.refusalOf(client);
    if (refusal === "out_of_touch") {
      return assert.ok(server.required && !this.knowledge.isSettled(server), `${who}, in touch`);
    }
    if (refusal === "unconfirmed") {
      assert.ok(server.hadDiskFault, `${who}, though it could record a reprieve`);
      return assert.ok(client.deadline >= server.process.clock.now(), `${who}, past its deadline`);
    }
    this.tested.locked++;
    const holding = registry.lockOuts.table.filedOn(client.config)
      .map(({ subject, lock }) => `${subject} ${lock.id}`);
    assert.ok(
      holding.some((fact) => !server.facts.has(`lifted ${fact}`)),
      `${who}, though it has no lock that is not known to be lifted`,
    );
    const { lastCheck, lastCheckedOk } = client.checks;
    const reason = JSON.stringify([lastCheck, lastCheckedOk]);
    assert.equal(reasons.get(client) ?? reason, reason, `${who}, now for another reason`);
    reasons.set(client, reason);
  }

  /** Whether a time-out was right: nobody had seen the machine in time, or vouched for it. */
  #isSound(keyId, { at, timeout, maker }) {
    if (maker?.lostClockStep || at <= maker?.clockWrongUntil) return false;
    if ((this.#enabledAt.get(keyId) ?? -Infinity) > at - timeout) return false;
    // Time that was lost unnoticed can hide as much of the machine's silence.
    const longest = Math.max(timeout, EXTENDED_TIMEOUT);
    const hidden = Math.max(
      ...this.world.servers.map((server) => {
        const { hiddenTime = 0, clockWrongUntil } = server;
        const lost = at <= clockWrongUntil + longest + hiddenTime ? hiddenTime : 0;
        return lost + lateAfterFreeze(server, { at, timeout });
      }),
    );
    return !this.#sightings.get(keyId)?.some((seen) =>
      seen.at <= at + 1 + hidden && seen.at + (seen.unlock ? EXTENDED_TIMEOUT : timeout) > at + 1
    );
  }

  #noteLocks(server, subject) {
    const { table, clocks } = server.process.registry.lockOuts;
    const { locks } = table.get(subject);
    for (const { id, cause, since, local, missed } of locks) {
      const fact = `${subject} ${id}`;
      if (!this.#locks.has(fact)) {
        const original = this.#locks.values().find((lock) =>
          lock.id === id ||
          (lock.subject.startsWith("name:") && lock.cause === cause && lock.since === since)
        );
        const at = missed && missed.at - clocks.lead - EPOCH - server.skew;
        const made = {
          madeAt: this.timeline.now,
          cause,
          since,
          local,
          maker: server,
          dated: missed?.at,
          missed: missed && { ...missed, at, maker: server },
        };
        this.#locks.set(fact, {
          ...original ?? made,
          subject,
          id,
          isCopy: !!original,
          ended: false,
        });
      }
      this.knowledge.learn(server, fact, "lock");
    }
  }

  /** A lock that is lifted without a good reason is not taken to have ended. */
  #judgeLifts(server, subject, before) {
    const { locks } = server.process.registry.lockOuts.table.get(subject);
    const { operator, loading } = this.#doing?.server === server ? this.#doing : {};
    const isOwnEdit = ({ cause, server }) => cause === "config" && server === undefined;
    const editedToTrue = loading && before.locks.some(isOwnEdit);
    for (const lock of before.locks.filter(({ id }) => !locks.some((lock) => lock.id === id))) {
      const { missed } = this.#locks.get(`${subject} ${lock.id}`);
      const series = lock.id.slice(8);
      if (locks.some(({ id }) => id.endsWith(series))) continue;
      const refuted = isTimeOut(lock) && !this.#isSound(subject, missed);
      if (!operator && !refuted && !(editedToTrue && lock.cause === "config")) continue;
      if (operator) this.#enabledAt.set(subject, this.timeline.now);
      for (const [fact, other] of this.#locks) {
        if (other.subject !== subject || !other.id.endsWith(series) || other.id > lock.id) continue;
        other.ended = true;
        this.knowledge.learn(server, `lifted ${fact}`);
      }
    }
  }

  #follow(server, event) {
    const { type, client, result, unlock, lockOut, before } = event;
    if (client === undefined) return;
    const { registry, reasons } = server.process;
    const { keyId } = client.config;
    if (type === "enabled") reasons.delete(client);
    if (type === "removed") this.#speakFor(keyId, [server]);
    if (type === "removed") this.rightful.doubt(server, keyId);
    if (registry.byKey(keyId) !== client) return;
    if (type === "enabled" || (type === "standing" && before.state === "unconfirmed")) {
      this.#speakFor(keyId, [server]);
    } else if (type === "seen") {
      const sighting = { at: this.timeline.now, unlock };
      this.#sightings.set(keyId, [...this.#sightings.get(keyId) ?? [], sighting]);
      this.#speakFor(keyId, this.world.servers);
    } else if (type === "check_finished" && result.status === 0) {
      const fact = `proved ${keyId} ${client.settings.host}`;
      if (result.finding === "proved") this.knowledge.learn(server, fact);
      const fooled = result.finding === "no_proof" && server.facts.has(fact);
      assert.ok(!fooled, `an impostor passes for ${shown(keyId)} on ${server.name}`);
    }
    this.probes.follow(server, event);
    this.news.follow(server, event, `${server.name} saw ${shown(keyId)}`);
    const lock = lockOut && this.#locks.get(`${keyId} ${lockOut.id}`);
    this.rightful.follow(server, event, `${server.name} locks out ${shown(keyId)}`, lock);
  }

  #speakFor(keyId, servers) {
    for (const { unseenFor, unseenOnDisk } of servers) {
      unseenFor.delete(keyId);
      unseenOnDisk.delete(keyId);
    }
  }

  #while(doing, work) {
    this.#doing = doing;
    try {
      return work();
    } finally {
      this.#doing = undefined;
    }
  }

  #tick() {
    this.world.later(TICK, () => this.#tick());
    this.knowledge.tick();
    for (const server of this.world.servers) {
      const refusing = server.process?.registry.outages.isRefusing();
      const watching = server.serving && server.canSpawn && !refusing;
      this.rightful.tick(server, watching ? TICK : 0);
      if (!server.serving) continue;
      for (
        const keyId of new Set(server.process.registry.all().map(({ config }) => config.keyId))
      ) {
        if (refusing) this.#speakFor(keyId, [server]);
        // A check that could not be started is made up for from when it was last tried.
        const counted = watching ? TICK : server.couldSpawn ? -10 * SECOND : 0;
        server.unseenFor.set(keyId, (server.unseenFor.get(keyId) ?? 0) + counted);
      }
      server.couldSpawn = server.canSpawn;
      if (server.disk.condition === "ok" && !server.process.core.store.fault) {
        server.usedReserve = false;
        server.unseenOnDisk = new Map(
          server.unseenFor.entries().map(([key, time]) => [key, time - SAVE_TIME]),
        );
      }
    }
    this.look();
  }
}
