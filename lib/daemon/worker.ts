/** The worker thread: it acts on the main thread's messages, and owns the log. */
import { UserError } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import type { ClientConfig } from "../clients/settings.ts";
import { atMost } from "../system/clock.ts";
import { createLog, type Level, type Log } from "../system/log.ts";
import { releaseMemory } from "../system/memory.ts";
import { delegateSpawning, Shell } from "../system/shell.ts";
import { Sinks } from "../system/sinks.ts";
import { spawnThrough } from "../system/spawn-channel.ts";
import { Syslog } from "../system/syslog.ts";
import { openNotify } from "./notify-socket.ts";
import type { FromWorker, Plan, ToWorker } from "./plan.ts";
import { acquire } from "./resources.ts";
import { notifyThroughRelay, startedBy } from "./respawn.ts";
import { type RunningServer, startServer } from "./server.ts";
import { unpack } from "./client-batches.ts";
import { Systemd } from "./systemd.ts";

type Port = EventTarget & { postMessage(message: FromWorker): void };

/** Reports a fault of ours with its stack, and one of the user's without. */
function describe(error: unknown): string {
  return error instanceof UserError ? error.message : String((error as Error)?.stack ?? error);
}

/** When start-up's garbage is collected. */
const STARTUP_GC_DELAY: number = 3 * SECOND;
const SMALL_HEAP: number = 20 * 2 ** 20;

class Daemon {
  readonly #clients: ClientConfig[] = [];
  #serve?: (warnings: readonly string[]) => Promise<RunningServer>;
  #running?: Promise<RunningServer>;
  #syslog?: Syslog;
  #sinks?: Sinks;
  #systemd?: Systemd;
  #log?: Log;

  constructor(readonly port: Port) {
    // One connection's or one packet's fault must not take the server from everyone else.
    port.addEventListener("error", (event) => this.#survive(event, (event as ErrorEvent).error));
    port.addEventListener(
      "unhandledrejection",
      (event) => this.#survive(event, (event as PromiseRejectionEvent).reason),
    );
  }

  #survive(event: Event, error: unknown): void {
    if (this.#running === undefined) return;
    event.preventDefault();
    this.#log?.error(`Internal error: ${describe(error)}`);
  }

  async handle(message: ToWorker): Promise<void> {
    try {
      if (message.type === "clients") unpack(message.batch, this.#clients);
      else if (message.type === "prepare") await this.#prepare(message.plan, message.spawns);
      else if (message.type === "serve") await this.#start(message.warnings);
      else await this.#stop();
    } catch (error) {
      await this.#end(1, describe(error));
    }
  }

  async #prepare(sent: Plan, spawns: MessagePort): Promise<void> {
    const plan = { ...sent, fleet: { ...sent.fleet, clients: this.#clients.splice(0) } };
    delegateSpawning(spawnThrough(spawns));
    const { settings: { servicename, debug, debuglevel, socket }, host } = plan;
    this.#syslog = new Syslog(servicename, new Shell(host.setsid, socket));
    this.#sinks = new Sinks(this.#syslog, {
      console: debug && !host.stderrIsJournal,
      hasSyslog: host.hasSyslog,
    });
    const log = this.#log = createLog(debuglevel, this.#sinks.sink);
    const notify = startedBy() === "relay" ? notifyThroughRelay() : openNotify(plan.datagramPath);
    const systemd = this.#systemd = new Systemd(notify, log);
    const notes = plan.warnings.map((message): [Level, string] => ["WARNING", message]);
    const resources = await acquire(plan, (level, message) => notes.push([level, message]));
    this.#serve = (warnings) => {
      for (const [level, message] of notes) log[level.toLowerCase() as keyof Log](message);
      for (const message of warnings) log.error(message);
      return startServer(plan, resources, systemd, log);
    };
    this.port.postMessage({ type: "prepared" });
  }

  async #start(warnings: readonly string[]): Promise<void> {
    this.#running = this.#serve!(warnings);
    this.#serve = undefined;
    await this.#running;
    await this.#flush();
    this.port.postMessage({ type: "serving" });
    // A collection pauses the thread, which is acceptable only while the heap is small.
    setTimeout(() => Deno.memoryUsage().heapUsed < SMALL_HEAP && releaseMemory(), STARTUP_GC_DELAY);
  }

  async #stop(): Promise<void> {
    // Only an import takes this long to start, and it is simply done again next time.
    const server = await atMost(5 * SECOND, this.#running!);
    const saved = await server?.stop() ?? true;
    if (saved) this.#log?.info("Stopped");
    else this.#log?.critical("Stopped without being able to save the state");
    await this.#end(saved ? 0 : 1);
  }

  async #end(status: number, error?: string): Promise<void> {
    await this.#flush();
    await this.#syslog?.close();
    this.port.postMessage({ type: "ended", status, error });
  }

  async #flush(): Promise<void> {
    await atMost(SECOND, Promise.all([this.#sinks?.flushed(), this.#systemd?.flushed()]));
  }
}

/** Returns the function to which the main thread's messages go. */
export function createDaemon(port: Port): (message: ToWorker) => void {
  const daemon = new Daemon(port);
  return (message) => daemon.handle(message);
}
