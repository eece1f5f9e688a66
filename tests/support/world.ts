/** The centre of the server on a clock that the test moves. */
import { Events } from "../../lib/clients/events.ts";
import { Registry } from "../../lib/clients/registry.ts";
import { Link } from "../../lib/net/link.ts";
import { ConnectionLimiter } from "../../lib/net/connection-limiter.ts";
import { merge } from "../../lib/state/merge.ts";
import { createLog } from "../../lib/system/log.ts";
import { parsePriority } from "../../lib/tls/priority.ts";
import { BYTE_LIMIT, Exchanges, STAGE_LIMIT } from "../../lib/unlock/exchange.ts";
import { bytesOf, socketPair, visit } from "./tls-peer.ts";

export const START = Date.UTC(2030, 0, 1);
export const OPERATOR = { kind: "operator", uid: 1000 };

/** Lets every promise that can settle do so. */
export const settle = () => new Promise((resolve) => setImmediate(resolve));

export class FakeClock {
  time = 0;
  wallOffset = START;
  timers = new Set();

  now = () => this.time;
  offset = () => this.wallOffset;

  at(deadline, action) {
    const timer = { deadline, action };
    this.timers.add(timer);
    return () => this.timers.delete(timer);
  }

  /** Moves on by `ms`, firing each timer at its own time, or at once if that has passed. */
  async advance(ms) {
    await settle();
    const end = this.time + ms;
    for (;;) {
      for (let turn = 0; turn < 20; turn++) await null;
      let next;
      for (const timer of this.timers) {
        if (timer.deadline < (next?.deadline ?? Infinity)) next = timer;
      }
      if (!(next?.deadline <= end)) break;
      this.timers.delete(next);
      this.time = Math.max(this.time, next.deadline);
      next.action();
    }
    this.time = end;
    await settle();
  }
}

export function configOf(
  name,
  { keyId = name, enabled = true, allowFrom = [], secret, ...settings } = {},
) {
  return {
    name,
    keyId,
    fingerprint: "",
    secret: secret ?? bytesOf(`secret of ${name}`),
    enabled,
    allowFrom,
    settings: {
      host: name,
      checker: "check %(name)s",
      timeout: 300_000,
      extendedTimeout: 900_000,
      interval: 120_000,
      approvalDelay: 0,
      approvalDuration: 1000,
      approvedByDefault: true,
      ...settings,
    },
  };
}

export function recordingLog() {
  const lines = [];
  return { lines, log: createLog("DEBUG", (level, line) => lines.push(`${level}: ${line}`)) };
}

export function world(...configs) {
  const clock = new FakeClock();
  const events = new Events((error) => {
    throw error;
  });
  const heard = [];
  events.listen((event) => event.type === "property" || heard.push(event));
  const registry = new Registry({ clock, events });
  const fleet = { clients: configs, hasMainFile: true, skipped: [] };
  const moment = { now: START, savedAt: START, restart: true };
  registry.populate(merge(fleet, { clients: [] }, registry.lockOuts.table, moment, {}).clients);
  const of = (type) => heard.filter((event) => event.type === type);
  return { clock, events, registry, heard, of, client: registry.all()[0] };
}

/** A world that serves connections. `tryUnlock` runs one visit through the real exchange. */
export function servingWorld(configs, { maxWaiting = 100, priority = "NORMAL", guards = {} } = {}) {
  const base = world(...configs);
  const limiter = new ConnectionLimiter(base.clock, 100, STAGE_LIMIT);
  const exchanges = new Exchanges(base.registry, parsePriority(priority), limiter, maxWaiting, {
    isUp: () => Promise.resolve("down"),
    ...guards,
  });
  const connect = (options) => {
    const [ours, theirs] = socketPair(options);
    const link = new Link(ours, BYTE_LIMIT);
    limiter.enter(link);
    const served = exchanges.serve(link).finally(() => {
      limiter.leave(link);
      link.close();
    });
    return { socket: theirs, served };
  };
  const tryUnlock = async (script, options) => {
    const { socket, served } = connect(options);
    const outcome = await visit(socket, script);
    await served;
    return outcome;
  };
  return { ...base, limiter, connect, tryUnlock };
}
