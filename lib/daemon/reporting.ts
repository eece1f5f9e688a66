/** Wires the fleet's events to the log, the audit trail, notifications and the bus. */
import { type Clock, wallTime } from "../base/clock.ts";
import { segmentOf } from "../base/segment.ts";
import { SECOND } from "../base/time.ts";
import { Events, type Listener } from "../clients/events.ts";
import type { ServerSettings } from "../config/server-conf.ts";
import { Audit } from "../report/audit.ts";
import { type AuditEntry, entryOf } from "../report/entry.ts";
import { FloodGate } from "../report/flood.ts";
import { Metrics } from "../report/metrics.ts";
import { Narrator } from "../report/narrate.ts";
import { Notifier } from "../report/notify.ts";
import { delay } from "../system/clock.ts";
import type { Log } from "../system/log.ts";
import type { Shell } from "../system/shell.ts";

/** How long notifications get to finish when the server stops. */
const STOP_GRACE: number = SECOND;

/** The console's page for the request that waits, or else for the client. */
function pageOf({ event, client, request }: AuditEntry, consoleUrl: string): string | undefined {
  if (consoleUrl === "") return undefined;
  if (event === "need_approval") return `${consoleUrl}/requests/${request}`;
  const gone = client === undefined || event === "removed" || event === "forgotten";
  return gone ? `${consoleUrl}/` : `${consoleUrl}/clients/${segmentOf(client)}`;
}

export class Reporting {
  readonly metrics: Metrics = new Metrics();
  readonly notifier: Notifier;
  /** The same events, with floods summarised. */
  readonly #throttled: Events;
  readonly #gate: FloodGate;
  readonly #narrator: Narrator;
  readonly #clock: Clock;

  constructor(events: Events, settings: ServerSettings, shell: Shell, clock: Clock, log: Log) {
    const { notifyCommand, notifyEvents, statedir, consoleUrl } = settings;
    const audit = new Audit(statedir, log);
    this.#clock = clock;
    this.#narrator = new Narrator(clock, log);
    this.notifier = new Notifier((env) => shell.start(notifyCommand, env), clock, log);
    this.#throttled = new Events((error) => log.error(`Internal error in reporting: ${error}`));
    this.#gate = new FloodGate(clock, (event) => this.#throttled.emit(event));

    events.listen((event) => this.metrics.follow(event));
    events.listen((event) => this.#gate.follow(event));
    this.listen((event) => {
      const entry = entryOf(event);
      this.#narrator.follow(event, entry);
      if (event.type === "request_ended") this.notifier.requestEnded(event.request.id);
      if (entry === undefined) return;
      audit.record(entry, wallTime(clock));
      if (notifyCommand !== "" && notifyEvents.includes(entry.event)) {
        this.notifier.notify(entry, pageOf(entry, consoleUrl));
      }
    });
  }

  listen(listener: Listener): void {
    this.#throttled.listen(listener);
  }

  async stop(): Promise<void> {
    this.#gate.stop();
    this.#narrator.flush();
    const deadline = this.#clock.now() + STOP_GRACE;
    while (!this.notifier.idle && this.#clock.now() < deadline) await delay(20);
    this.notifier.stop();
  }
}
