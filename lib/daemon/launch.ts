/** The main thread's part in running the server. */
import { join } from "node:path";
import { readFleet } from "../config/clients-conf.ts";
import type { ServerSettings } from "../config/server-conf.ts";
import { UserError } from "../base/errors.ts";
import { printable } from "../base/text.ts";
import { SECOND } from "../base/time.ts";
import { serveSpawns } from "../system/spawn-channel.ts";
import { renounce, workerPermissions } from "./confinement.ts";
import { surveyHost } from "./host.ts";
import type { FromWorker, ToWorker } from "./plan.ts";
import { dropRoot, hasGroupsOfRoot, prepareStateDirectory, writePidFile } from "./privileges.ts";
import {
  launchInBackground,
  relayInForeground,
  startedBy,
  STOP_SIGNALS,
  tellLauncher,
  watchRelay,
} from "./respawn.ts";
import { Packer } from "./shipment.ts";

const MAX_WARNINGS = 50;
const STOP_LIMIT: number = 20 * SECOND;

/** A directory for a socket that exists only for a moment. */
function scratchDirectory(): string | undefined {
  try {
    return Deno.makeTempDirSync({ prefix: "mandos-" });
  } catch {
    return undefined;
  }
}

function abridged(warnings: readonly string[]): readonly string[] {
  const more = warnings.length - MAX_WARNINGS;
  if (more <= 0) return warnings;
  return [
    ...warnings.slice(0, MAX_WARNINGS),
    `${more} more warnings: "mandos --check" lists them all`,
  ];
}

/** Nothing else would have an idle thread free its copy of the configuration, or shrink its heap. */
function releaseMemory(): void {
  const { gc } = globalThis as { gc?: (options: object) => void };
  gc?.({ type: "major", execution: "sync", flavor: "last-resort" });
}

class ServerThread {
  readonly #worker: Worker;
  readonly #inbox: FromWorker[] = [];
  #arrived?: () => void;

  constructor(permissions: Deno.PermissionOptionsObject) {
    this.#worker = new Worker(Deno.mainModule, { type: "module", deno: { permissions } });
    const receive = (message: FromWorker): void => {
      this.#inbox.push(message);
      this.#arrived?.();
    };
    this.#worker.onmessage = ({ data }) => receive(data);
    this.#worker.onerror = (event) => {
      event.preventDefault();
      receive({ type: "ended", status: 1, error: `The server failed: ${event.message}` });
    };
  }

  send(message: ToWorker, transfer: Transferable[] = []): void {
    this.#worker.postMessage(message, transfer);
  }

  async next(): Promise<FromWorker> {
    while (this.#inbox.length === 0) await new Promise<void>((resolve) => this.#arrived = resolve);
    const message = this.#inbox.shift()!;
    if (message.type === "ended" && message.error !== undefined) throw new UserError(message.error);
    return message;
  }
}

/** Starts the worker, and has it take all that needs root. The configuration is not kept here. */
async function prepare(
  settings: ServerSettings,
  warnings: string[],
  spawns: MessagePort,
): Promise<[ServerThread, () => void]> {
  const scratch = scratchDirectory();
  const datagramPath = join(scratch ?? settings.statedir, "socket");
  try {
    const thread = new ServerThread(workerPermissions(settings, datagramPath));
    const surveyed = surveyHost();
    const packer = new Packer((batch) => thread.send({ type: "clients", batch }, [batch.secrets]));
    const { clients, ...fleet } = readFleet(settings.configdir, (text) => warnings.push(text), {
      skipBroken: true,
    });
    for (const client of clients) packer.add(client);
    packer.flush();
    const host = await surveyed;
    prepareStateDirectory(settings.statedir, host.account);
    // With no syslog, the log itself reaches whoever is waiting for the launcher.
    if (!settings.foreground && host.hasDevLog) {
      for (const warning of abridged(warnings)) {
        console.error(`mandos: warning: ${printable(warning)}`);
      }
    }
    thread.send({
      type: "prepare",
      plan: {
        settings,
        fleet: { ...fleet, clients: [] },
        host,
        datagramPath,
        warnings: abridged(warnings),
      },
      spawns,
    }, [spawns]);
    await thread.next();
    return [thread, dropRoot.bind(null, host.account)];
  } finally {
    if (scratch !== undefined) Deno.removeSync(scratch, { recursive: true });
  }
}

/** Runs the server, and resolves with its exit status. */
export async function runServer(settings: ServerSettings, warnings: string[]): Promise<number> {
  const parent = startedBy();
  if (parent === undefined && !settings.foreground) {
    return await launchInBackground(settings.socket);
  }
  if (parent === undefined && hasGroupsOfRoot()) return await relayInForeground(settings.socket);

  // Until the worker serves, there is nothing to save.
  let stop = (): void => Deno.exit(0);
  for (const signal of STOP_SIGNALS) Deno.addSignalListener(signal, () => stop());
  if (parent === "relay") watchRelay(() => stop());

  const spawns = new MessageChannel();
  const [thread, becomeDaemon] = await prepare(settings, warnings, spawns.port2);
  const lateWarnings: string[] = [];
  if (!settings.foreground) writePidFile((message) => lateWarnings.push(message));
  Deno.chdir("/");
  becomeDaemon();
  renounce("run", "env");
  serveSpawns(spawns.port1); // Not before, so that nothing is ever run for the worker as root.

  thread.send({ type: "serve", warnings: lateWarnings });
  stop = () => {
    stop = () => {};
    thread.send({ type: "stop" });
    setTimeout(() => Deno.exit(1), STOP_LIMIT);
  };
  for (;;) {
    const message = await thread.next();
    if (message.type === "ended") return message.status;
    if (parent === "launcher") tellLauncher();
    releaseMemory();
  }
}
