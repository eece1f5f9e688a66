/** The rules of `refuse_while_up`: a copy gets nothing, and a machine that reboots is served. */
import assert from "node:assert/strict";
import { SECOND } from "./time.ts";

/** Time enough for the check that a refusal calls for, and less than a machine's retry. */
const CHECK_TIME = 2 * SECOND;

export class Probes {
  /** By client: when a probe that settled nothing first refused its machine in this boot. */
  #unsettled = new WeakMap();

  constructor(world, tested) {
    Object.assign(this, { world, tested });
  }

  follow(server, { type, client, reason }) {
    if (!client.config.refuseWhileUp) return;
    const machine = this.world.machines[client.settings.host];
    const isUp = machine.state === "up" && server.sees.includes(machine.name);
    if (type === "unlocked" && isUp) this.#judgeServing(server, client, machine);
    if (type !== "rejected") return;
    if (reason === "still_up" || reason === "turned_away") {
      assert.ok(isUp, `${server.name} takes ${machine.name} to be running, and it is not`);
      this.tested.copy++;
    } else if (reason === "maybe_up" && machine.state === "prompt") {
      this.#judgeDoubt(server, client, machine);
    }
  }

  /** Only a probe that settles nothing, after a check that failed, may serve a running machine. */
  #judgeServing(server, { history: { lastCheck } }, machine) {
    const who = `${server.name} serves a copy of ${machine.name}`;
    const couldProbe = this.#isAbleSince(server, this.world.timeline.now);
    assert.ok(machine.sshd === "stalling" || !couldProbe, `${who}, whose sshd answers`);
    assert.ok(lastCheck?.status > 0, `${who}, though no check has failed`);
    assert.notEqual(lastCheck.finding, "turned_away", `${who}, after a penalty`);
  }

  #judgeDoubt(server, client, machine) {
    const { now } = this.world.timeline;
    const first = this.#unsettled.get(client);
    if (!(first > machine.leftAt) || !this.#isAbleSince(server, first - CHECK_TIME)) {
      this.tested.unsettled++;
      return this.#unsettled.set(client, now);
    }
    assert.ok(now - first < CHECK_TIME, `${server.name} refuses ${machine.name} at its retry too`);
  }

  /** It has been neither paused nor short of resources since `time`. */
  #isAbleSince({ canSpawn, limitedAt = -Infinity, process }, time) {
    return canSpawn && Math.max(limitedAt + SECOND, process.clock.pausedUntil) < time;
  }
}
