/** The second promise: which machines a server has no right to lock out for a time-out. */
import assert from "node:assert/strict";
import { isTimeOut } from "../../lib/clients/locks.ts";
import { EXTENDED_TIMEOUT } from "./server.ts";
import { SECOND } from "./time.ts";

/** Less than the shortest timeout, by what a crash can lose of the last sighting. */
const UNBROKEN = 12 * SECOND;

export class Rightful {
  constructor(world, knowledge, tested) {
    Object.assign(this, { world, timeline: world.timeline, knowledge, tested });
    for (const server of world.servers) this.forget(server);
  }

  forget(server) {
    // By key ID, for the machines that the server knows to have been up, with nothing against them:
    // since when, how long it has `watched` since, and why a failed check would be no surprise.
    server.trusted = new Map();
    server.trustedOnDisk = new Map();
    // By key ID: from when until when its own checks have passed without a break.
    server.runs = new Map();
  }

  doubt(server, keyId) {
    for (const map of [server.trusted, server.trustedOnDisk, server.runs]) map.delete(keyId);
    server.doubtedAt = { ...server.doubtedAt, [keyId]: this.timeline.now };
  }

  timeoutChanged(server, keyId) {
    const trust = server.trusted.get(keyId);
    this.doubt(server, keyId);
    if (trust?.excuse === "unlock" && !trust.outage) server.trusted.set(keyId, trust);
  }

  /** Of what the server knew, only what is on its disk is left. */
  ended(server) {
    if (server.disk.condition !== "ok" || server.process.core.store.fault) {
      return this.forget(server);
    }
    for (const [keyId, trust] of server.trusted) {
      const saved = server.trustedOnDisk.get(keyId);
      if (saved === undefined) server.trusted.delete(keyId);
      else if (saved !== trust) {
        const excuse = saved.excuse === trust.excuse ? trust.excuse : undefined;
        server.trusted.set(keyId, { ...saved, excuse, outage: 0 });
      }
    }
    for (const { config, settings } of server.process.registry.all()) {
      // With a long timeout, a sighting is saved only after 30 seconds.
      const run = server.runs.get(config.keyId);
      if (settings.timeout > 120 * SECOND || !run?.saved) server.runs.delete(config.keyId);
      // A crash can lose the last sighting, which leaves the one before it.
      else if (!this.knowledge.hasSaved(server, run.to)) run.to -= settings.interval;
    }
  }

  /** `watched` is how long the server has been able to check and to serve since the last tick. */
  tick(server, watched) {
    const { now } = this.timeline;
    if (server.disk.condition !== "ok" && !server.serving) return this.forget(server);
    const isOk = server.disk.condition === "ok";
    for (const trust of new Set([...server.trusted.values(), ...server.trustedOnDisk.values()])) {
      trust.watched += watched;
      trust.couldNotCheck ||= !server.canSpawn;
      if (!server.serving) trust.outage += now - server.lastTick;
    }
    server.lastTick = now;
    for (const [keyId, trust] of server.trusted) {
      if (isOk && this.knowledge.hasSaved(server, trust.at)) server.trustedOnDisk.set(keyId, trust);
    }
    for (const run of server.runs.values()) {
      run.saved = isOk && this.knowledge.hasSaved(server, run.from);
    }
  }

  /** `lock` is the oracle's record of the lock, for an event that has one. */
  follow(server, { type, client, result, unlock, lockOut }, complaint, lock) {
    const { keyId } = client.config;
    if (type === "seen" && client.enabled) this.#seen(server, keyId, unlock);
    if (type === "check_finished" && result.status > 0) this.#failed(server, client);
    if (type === "check_finished") {
      server.passedLast = { ...server.passedLast, [keyId]: result.status === 0 };
    }
    if (type !== "disabled") return;
    const [trust, run] = [server.trusted.get(keyId), server.runs.get(keyId)];
    this.doubt(server, keyId);
    // A section that was locked out takes its lock along to any key that it is given.
    if (!isTimeOut(lockOut) || lock === undefined || lock.isCopy) return;
    const { now } = this.timeline;
    if (lock.maker === server) {
      // One that it could not save may come back to it from etcd.
      if (trust === undefined || lock.madeAt < now || lockOut.since < client.history.created) {
        return;
      }
      this.tested.rightful++;
      const { timeout, interval } = client.settings;
      // The server finds out that it cannot start a checker only when the next check is due.
      const leftThen = trust.couldNotCheck ? timeout - interval : Infinity;
      // It finds out that checkers start again only at its next try, up to five seconds later.
      const slack = 3 * SECOND + (trust.couldNotCheck ? 5 * SECOND : 0);
      const least = Math.min(timeout / 2, EXTENDED_TIMEOUT / 2, leftThen) - slack;
      assert.ok(
        trust.watched >= least,
        `${complaint}, after watching for only ${trust.watched} ms`,
      );
    } else if (run && server.facts.has(`clock of ${lock.maker.name}`)) {
      const sawItAllAlong = run.from < lock.missed.at - 5 * SECOND && now - run.to < UNBROKEN;
      const checksOften = 1.5 * client.settings.interval < lock.missed.timeout;
      const { clock, registry } = server.process;
      // After the maker's clock went wrong, only a comparison in this run can date its time-outs.
      const isDatable = lock.maker.clockWrongUntil === undefined ||
        (registry.lockOuts.clocks.hasCompared(lock.maker.name) &&
          lock.missed.at > Math.max(lock.maker.clockWrongUntil, clock.started) + 2 * UNBROKEN);
      // A time-out that cannot be dated yet is obeyed at once, unless the machine has been seen
      // for over ten seconds.
      const mayObeyAtOnce = run.from >= now - 10 * SECOND &&
        registry.lockOuts.clocks.needsComparing(lock.maker.name, lock.dated);
      const canTell = checksOften && isDatable && !mayObeyAtOnce && !server.hadWrongClock &&
        !lock.maker.lostClockStep && !server.lostClockStep;
      assert.ok(!(sawItAllAlong && canTell), `${complaint}, which it has seen all along`);
    }
  }

  #seen(seer, keyId, unlock) {
    const { now } = this.timeline;
    for (const server of this.world.servers) {
      const trust = server.trusted.get(keyId);
      const hears = server === seer ||
        (this.knowledge.isSettled(seer) && this.knowledge.isSettled(server) &&
          server.process.registry.byKey(keyId)?.enabled);
      const excuse = unlock ? "unlock" : undefined;
      const fresh = { at: now, watched: 0, outage: 0, excuse, elsewhere: server !== seer };
      // Another server's sighting counts once a heartbeat has had the time to bring it.
      if (server === seer) server.trusted.set(keyId, fresh);
      else {
        if (trust) Object.assign(trust, { excuse: undefined, outage: 0 });
        server.heardOf = { ...server.heardOf, [keyId]: now };
        if (hears) this.#whenHeard(server, seer, keyId, fresh);
      }
    }
    if (unlock) return;
    const run = seer.runs.get(keyId);
    const goesOn = run && now - run.to < UNBROKEN;
    const gaps = goesOn ? run.gaps + (now - run.to > 5 * SECOND) : 0;
    seer.runs.set(
      keyId,
      goesOn && gaps < 7 ? { ...run, to: now, gaps } : { from: now, to: now, gaps: 0 },
    );
    if (seer.process.registry.lockOuts.isDisputed(seer.process.registry.byKey(keyId))) {
      this.tested.disputed++;
    }
  }

  #whenHeard(server, seer, keyId, trust) {
    const before = server.trusted.get(keyId);
    const { process } = server;
    this.world.later(1.5 * SECOND, () => {
      const undisturbed = server.process === process && server.trusted.get(keyId) === before &&
        (server.doubtedAt?.[keyId] ?? -Infinity) < trust.at;
      const settled = this.knowledge.isSettled(server) && this.knowledge.isSettled(seer);
      if (!undisturbed || !settled || !process.registry.byKey(keyId)?.enabled) return;
      if (!seer.process.registry.byKey(keyId)?.enabled) return;
      server.trusted.set(keyId, { ...trust, at: this.timeline.now, watched: 1.5 * SECOND });
    });
  }

  #failed(server, { config: { keyId }, settings: { timeout } }) {
    if (server.process.registry.outages.isRefusing()) return;
    const { now } = this.timeline;
    const lost = server.passedLast?.[keyId] ?? false;
    const trust = server.trusted.get(keyId);
    const othersSpoke = now - (server.heardOf?.[keyId] ?? -Infinity) < 200 * SECOND;
    const mayBeAtPrompt = trust && !othersSpoke &&
      (trust.excuse === "unlock" || trust.outage > Math.max(timeout / 10, 3 * SECOND) + SECOND);
    const isBlind = trust?.elsewhere && !lost;
    const doubters = this.world.servers.filter((each) =>
      each === server ? !mayBeAtPrompt && !isBlind : lost
    );
    for (const each of doubters) {
      each.trusted.delete(keyId);
      each.trustedOnDisk.delete(keyId);
      each.doubtedAt = { ...each.doubtedAt, [keyId]: now };
    }
  }
}
