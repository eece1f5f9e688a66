/** Writes the fleet's events to the log. */
import type { Clock } from "../base/clock.ts";
import { counted, quoted } from "../base/text.ts";
import { Throttle } from "../base/throttle.ts";
import type { EventName, Failure, FleetEvent } from "../clients/events.ts";
import { checkerDoubt } from "../config/doubts.ts";
import type { Log } from "../system/log.ts";
import { type AuditEntry, entryText } from "./entry.ts";
import { WINDOW } from "./flood.ts";
import { resultPhrase, tally } from "./phrases.ts";

const FAILURE_PHRASES: Readonly<Record<Failure, string>> = {
  version: "Unknown protocol version from",
  handshake: "Handshake failed with",
  timeout: "Dropped a stalled connection from",
  overload: "Too many connections: dropped the stalest, from",
  socket: "Could not take a connection from",
};

const WARNINGS: readonly EventName[] = [
  "unknown_key",
  "rejected",
  "impostor",
  "disabled",
  "expiring",
];

/** One command can do these to a whole fleet, which would push everything else out of the log. */
const BULK: readonly EventName[] = [
  "enabled",
  "disabled",
  "changed",
  "added",
  "removed",
  "approved",
  "denied",
];
/** How many of each of those are logged in one window. */
export const MAX_LINES = 1000;

type CheckEvent = Extract<FleetEvent, { type: "check_started" | "check_finished" }>;

export function checkText(event: CheckEvent): string {
  const { name } = event.client;
  if (event.type === "check_started") {
    return `Starting checker ${quoted(event.command, 400)} for ${name}`;
  }
  const { result } = event;
  if (result.status === 0) return `Checker for ${name} succeeded`;
  const stderr = result.stderr && `: ${result.stderr}`;
  return `Checker for ${name} failed: it ${resultPhrase(result)}${stderr}`;
}

export class Narrator {
  readonly #throttle: Throttle<EventName>;
  readonly #checkerDoubts: Throttle<string>;
  readonly #log: Log;

  constructor(clock: Clock, log: Log) {
    this.#log = log;
    this.#throttle = new Throttle(clock, {
      burst: MAX_LINES,
      window: WINDOW,
      summarise: (name, count) =>
        this.#logFor(name)(`${count} more "${name}" events are in the audit trail only`),
    });
    this.#checkerDoubts = new Throttle(clock, {
      burst: 1,
      window: WINDOW,
      summarise: (why, count) =>
        log.warning(`The new checker of ${counted(count, "more client")}: ${why}`),
    });
  }

  /** `entry` is the event's entry in the audit trail, if it has one. */
  follow(event: FleetEvent, entry: AuditEntry | undefined): void {
    if (entry !== undefined) {
      const name = entry.event;
      if (BULK.includes(name) && !this.#throttle.admit(name, name)) return;
      this.#logFor(name)(entryText(entry));
    } else if (event.type === "failed") {
      const { failure, address, reason } = event;
      this.#log[failure === "version" ? "error" : "warning"](
        `${FAILURE_PHRASES[failure]} ${address}${reason && `: ${reason}`}${tally(event)}`,
      );
    } else if (event.type === "property" && event.property === "checker") {
      const why = checkerDoubt(event.client.settings.checker);
      if (why === undefined || !this.#checkerDoubts.admit(why, why)) return;
      this.#log.warning(`The new checker of ${event.client.name}: ${why}`);
    } else if (event.type === "check_started") this.#log.info(checkText(event));
    else if (event.type === "check_finished") {
      this.#log[event.result.status < 0 ? "warning" : "info"](checkText(event));
    }
  }

  /** Logs how many events were left out, and starts counting afresh. */
  flush(): void {
    this.#throttle.flush();
    this.#checkerDoubts.flush();
  }

  #logFor(name: EventName): (message: string) => void {
    return this.#log[WARNINGS.includes(name) ? "warning" : "notice"];
  }
}
