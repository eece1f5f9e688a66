/** The main thread's part in running the server. */
import { getPriority, setPriority } from "node:os";
import { attempt } from "../base/attempt.ts";
import { UserError } from "../base/errors.ts";
import { printable } from "../base/text.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import { type Fleet, readFleet } from "../config/clients-conf.ts";
import type { Warn } from "../config/problem.ts";
import type { ServerSettings } from "../config/server-conf.ts";
import { releaseMemory } from "../system/memory.ts";
import { serveSpawns } from "../system/spawn-channel.ts";
import { dropPermissions, workerPermissions } from "./confinement.ts";
import { prepareStateDirectory } from "./handover.ts";
import { type Account, surveyHost } from "./host.ts";
import { withSocketName } from "./notify-socket.ts";
import type { FromWorker, ToWorker } from "./plan.ts";
import { dropRoot, hasGroupsOfRoot, writePidFile } from "./privileges.ts";
import {
  launchInBackground,
  relayInForeground,
  startedBy,
  STOP_SIGNALS,
  tellLauncher,
  watchRelay,
} from "./respawn.ts";
import { Packer } from "./client-batches.ts";

const MAX_WARNINGS = 50;
const STOP_LIMIT: number = 20 * SECOND;

function abridged(warnings: readonly string[]): readonly string[] {
  const more = warnings.length - MAX_WARNINGS;
  if (more <= 0) return warnings;
  return [
    ...warnings.slice(0, MAX_WARNINGS),
    `${more} more warnings: "mandos --check" lists them all`,
  ];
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

/** Reads the clients and sends them to the worker. The fleet that it gives has none of them. */
function sendClients(thread: ServerThread, configdir: string, warn: Warn): Fleet {
  const packer = new Packer((batch) => thread.send({ type: "clients", batch }, [batch.secrets]));
  const fleet = readFleet(configdir, warn, {
    skipBroken: true,
    deliver: (client) => packer.add(client),
  });
  packer.flush();
  return fleet;
}

/** Starts the worker, and has it open everything that needs root. */
function prepare(
  settings: ServerSettings,
  warnings: string[],
  spawns: MessagePort,
): Promise<[ServerThread, Account]> {
  const warn: Warn = (message) => warnings.push(message);
  return withSocketName(settings.statedir, async (datagramPath) => {
    const thread = new ServerThread(workerPermissions(settings, datagramPath));
    const host = await surveyHost(settings.interface);
    const fleet = sendClients(thread, settings.configdir, warn);
    await prepareStateDirectory(settings.statedir, host.account, warn);
    // With no syslog, the log itself reaches whoever is waiting for the launcher.
    if (!settings.foreground && host.hasSyslog) {
      for (const warning of abridged(warnings)) {
        console.error("%s", `mandos: warning: ${printable(warning)}`);
      }
    }
    const plan = { settings, fleet, host, datagramPath, warnings: abridged(warnings) };
    thread.send({ type: "prepare", plan, spawns }, [spawns]);
    await thread.next();
    return [thread, host.account];
  });
}

/**
 * Lowers the priority of this thread, and so of the checkers that it starts. Busy checkers then
 * delay no unlock, and in a flood of connections each still gets a tenth of the worker's share.
 */
function giveWayToUnlocks(): void {
  attempt(() => setPriority(Math.min(getPriority() + 10, 19))); // A sandbox may forbid it.
}

/** Runs the server, and resolves with its exit status. */
export async function runServer(settings: ServerSettings, warnings: string[]): Promise<number> {
  const parent = startedBy();
  // When process 1 ends, so does its container. That process may also be a relay.
  if (Deno.pid === 1 || parent === "relay") settings = { ...settings, foreground: true };
  if (parent === undefined && (!settings.foreground || hasGroupsOfRoot())) {
    const { account } = await surveyHost();
    return await (settings.foreground
      ? relayInForeground(settings, account)
      : launchInBackground(settings.socket));
  }

  // Until the worker serves, there is nothing to save.
  let stop = (): void => Deno.exit(0);
  for (const signal of STOP_SIGNALS) Deno.addSignalListener(signal, () => stop());
  if (parent === "relay") watchRelay(() => stop());

  const spawns = new MessageChannel();
  const [thread, account] = await prepare(settings, warnings, spawns.port2);
  const lateWarnings: string[] = [];
  if (!settings.foreground) writePidFile((message) => lateWarnings.push(message));
  Deno.chdir("/");
  dropRoot(account);
  giveWayToUnlocks();
  dropPermissions("run", "env");
  serveSpawns(spawns.port1); // Only now, so that nothing is ever run for the worker as root.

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
    setInterval(releaseMemory, MINUTE);
  }
}
