/**
 * What each server must know: that a lock was made, that it was lifted, that a proof was passed.
 * A fact must be on disk, and on the other servers, once there has been time for that.
 */
import { RESERVE_FILE } from "../../lib/state/directory.ts";
import { SECOND } from "./time.ts";

/** Enough for a change to be written, with one retry. */
export const SAVE_TIME = 3.5 * SECOND;
/** Enough to give up a dead connection, make a new one, and exchange everything. */
const SETTLING_TIME = 12 * SECOND;

export class Knowledge {
  /** The facts that the reserve of a full disk takes. */
  #locks = new Set();

  constructor(world) {
    Object.assign(this, { world, timeline: world.timeline });
    for (const server of world.servers) this.reset(server);
  }

  /** Its state has been replaced by one that has these facts. */
  reset(server, facts = []) {
    // Each fact, with when the server learned it.
    server.facts = new Map([...facts].map((fact) => [fact, this.timeline.now]));
    server.factsOnDisk = new Set(facts);
  }

  learn(server, fact, kind) {
    if (kind === "lock") this.#locks.add(fact);
    if (!server.facts.has(fact)) server.facts.set(fact, this.timeline.now);
  }

  forgetUnsaved(server) {
    this.reset(server, server.factsOnDisk);
    Object.assign(server, { connectedSince: undefined, steadySince: undefined });
  }

  disconnect(servers) {
    for (const server of servers) server.connectedSince = undefined;
  }

  /** It has been running and connected for long enough to be in touch, ever since `time`. */
  isSettled(server, time = this.timeline.now) {
    return this.#isConnected(server) && time - server.connectedSince >= SETTLING_TIME;
  }

  /** Whether all that the server knew at `time` must be on its disk by now. */
  hasSaved(server, time) {
    return server.serving && server.steadyDisk === server.disk.condition &&
      this.timeline.now - Math.max(time, server.steadySince) >= SAVE_TIME;
  }

  tick() {
    const { now } = this.timeline;
    const { servers } = this.world;
    for (const server of servers) {
      const { condition, files } = server.disk;
      server.connectedSince = this.#isConnected(server) ? server.connectedSince ?? now : undefined;
      const isSteady = server.serving && server.steadyDisk === condition;
      server.steadySince = isSteady ? server.steadySince ?? now : undefined;
      server.steadyDisk = condition;
      server.hadDiskFault ||= condition !== "ok";
      const takesLocks = condition === "full" && files.has(RESERVE_FILE);
      for (const [fact, time] of server.facts) {
        const hasRoom = condition === "ok" || (takesLocks && this.#locks.has(fact));
        if (hasRoom && this.hasSaved(server, time)) server.factsOnDisk.add(fact);
      }
    }
    const settled = servers.filter((server) => this.isSettled(server));
    for (const from of settled) {
      const others = settled.filter((server) => server !== from);
      for (const to of others) this.learn(to, `clock of ${from.name}`);
      for (const [fact, time] of from.facts) {
        // A section without a key of its own has its locks on its own server alone.
        if (now - time < SECOND || /^clock|name:/.test(fact)) continue;
        for (const to of others) this.learn(to, fact);
      }
    }
  }

  #isConnected(server) {
    return server.serving && server.process.sharing && !server.cut && this.world.etcd.up;
  }
}
