/** How soon a check that passed must reach the other servers. */
import assert from "node:assert/strict";
import { SECOND } from "./time.ts";

/** Enough for the next beat, and for a deleted heartbeat to be written again. */
const AT_ONCE = 3.5 * SECOND;
const LONGEST_WAIT = 30 * SECOND;
const DATING_ERROR = 2 * SECOND;

export class News {
  /** By client: when its server last had a reason to forget or withhold a sighting. */
  #disturbed = new WeakMap();

  constructor(world, knowledge, tested) {
    Object.assign(this, { world, timeline: world.timeline, knowledge, tested });
  }

  follow(seer, { type, client, unlock, result }, who) {
    const { now } = this.timeline;
    const { keyId } = client.config;
    // By key ID: when it last passed a check, and whether nothing has broken that run.
    const { passes } = seer.process;
    const before = passes.get(keyId);
    // An unlock is told in place of a check that it follows closely.
    if (["disabled", "changed", "sightings_dropped", "unlocked"].includes(type)) {
      this.#disturbed.set(client, now);
    }
    const breaksRun = type === "seen" ? unlock : type === "check_finished" && result.status !== 0;
    if (breaksRun && before) before.unbroken = false;
    if (type !== "seen" || unlock) return;
    passes.set(keyId, { at: now, unbroken: true });
    const { interval, timeout } = client.settings;
    const isRoutine = before?.unbroken && timeout >= 1.5 * interval + 2 * LONGEST_WAIT;
    for (const server of this.world.servers) {
      if (server === seer || !this.#stillShares(seer, client, now)) continue;
      const theirs = server.process?.registry.byKey(keyId);
      if (!this.#stillShares(server, theirs, now)) continue;
      // A server that cannot check the machine depends on every sighting.
      const sees = now - server.process.passes.get(keyId)?.at <= 1.5 * interval + LONGEST_WAIT;
      const isAlike = JSON.stringify(server.loaded) === JSON.stringify(seer.loaded);
      const mayWait = isRoutine && sees && isAlike;
      this.world.later(AT_ONCE + (mayWait ? LONGEST_WAIT : 0), () => {
        if (!this.#stillShares(seer, client, now) || !this.#stillShares(server, theirs, now)) {
          return;
        }
        if (mayWait) this.tested.routine++;
        const last = server.process.clock.started + theirs.sightings?.last;
        assert.ok(last >= now - DATING_ERROR, `${server.name} has not heard that ${who}`);
      });
    }
  }

  /** Nothing has kept the server from telling or hearing of the client, from `time` until now. */
  #stillShares(server, client, time) {
    const lostTime = this.world.servers.some((each) => each.clockWrongUntil !== undefined);
    return !lostTime && this.knowledge.isSettled(server, time) && client?.enabled &&
      server.process.registry.byKey(client.config.keyId) === client &&
      server.loadedAt < time && !(this.#disturbed.get(client) >= time);
  }
}
