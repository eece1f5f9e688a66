/** Starts the server again as a child. Deno can neither fork nor shed supplementary groups itself. */
import { Buffer } from "node:buffer";
import { fileURLToPath } from "node:url";
import { linesOf } from "../base/lines.ts";
import { SECOND } from "../base/time.ts";
import type { ServerSettings } from "../config/server-conf.ts";
import { atMost } from "../system/clock.ts";
import { writeAll, writeAllSync } from "../system/files.ts";
import { shellCommand } from "../system/spawn.ts";
import type { Account } from "./host.ts";
import { type Notify, notifySocket, openNotify, withSocketName } from "./notify-socket.ts";
import { dropRoot } from "./privileges.ts";
import { Systemd } from "./systemd.ts";

export const STOP_SIGNALS: readonly Deno.Signal[] = ["SIGTERM", "SIGINT", "SIGHUP"];

/** The kind of parent, and its pid. */
const STARTED_BY = "MANDOS_STARTED_BY";
const READY = "serving\n";

type Parent = "launcher" | "relay";

export function startedBy(): Parent | undefined {
  const parent = Deno.env.get(STARTED_BY)?.split(" ")[0];
  return parent === "launcher" || parent === "relay" ? parent : undefined;
}

/** A child that root starts with an explicit user and group has no supplementary groups. */
function respawn(
  parent: Parent,
  socket: number | undefined,
  options: Deno.CommandOptions,
): Deno.ChildProcess {
  const program = Deno.build.standalone ? [] : ["run", "-q", "-P", fileURLToPath(Deno.mainModule)];
  return shellCommand('exec "$0" "$@"', [Deno.execPath(), ...program, ...Deno.args], {
    ...options,
    ...(Deno.uid() === 0 ? { uid: 0, gid: 0 } : {}),
    cwd: Deno.cwd(),
    stdin: socket === 0 ? "inherit" : "null",
    stdout: "piped",
    env: { ...Deno.env.toObject(), [STARTED_BY]: `${parent} ${Deno.pid}` },
  }).spawn();
}

/** Leaves the server running in a session of its own. Gives 0 once it serves, or else its status. */
export async function launchInBackground(socket: number | undefined): Promise<number> {
  const child = respawn("launcher", socket, { stderr: "piped", detached: true });
  const relayed = (async (): Promise<void> => {
    for await (const chunk of child.stderr) writeAllSync(Deno.stderr, chunk);
  })().catch(() => {});
  const { value: word } = await child.stdout.getReader().read();
  if (new TextDecoder().decode(word) === READY) return 0;
  await relayed;
  return (await child.status).code || 1;
}

export function tellLauncher(): void {
  try {
    writeAllSync(Deno.stdout, READY);
  } catch {
    // The launcher was interrupted, so nobody is waiting.
  }
}

/** systemd listens only to the process that it started, so a relay's child speaks through that. */
export function notifyThroughRelay(): Notify | undefined {
  if (notifySocket() === undefined) return undefined;
  return (state) => writeAll(Deno.stdout, Buffer.from(`${state.replaceAll("\n", "\t")}\n`));
}

async function passOnNotifications(child: Deno.ChildProcess, send?: Notify): Promise<void> {
  const systemd = new Systemd(send, { error: (text) => console.error("%s", `mandos: ${text}`) });
  for await (const lines of linesOf(child.stdout)) {
    for (const line of lines) systemd.notify(line.replaceAll("\t", "\n"));
  }
  await systemd.flushed();
}

/** Runs the server as a child, and only passes on signals, notifications and its exit status. */
export async function relayInForeground(
  { socket, statedir }: ServerSettings,
  account: Account,
): Promise<number> {
  const notify = await withSocketName(statedir, openNotify);
  const child = respawn("relay", socket, { stderr: "inherit" });
  dropRoot(account);
  for (const signal of STOP_SIGNALS) {
    Deno.addSignalListener(signal, () => {
      try {
        child.kill(signal);
      } catch {
        Deno.exit(0); // The child is still root, so not serving. It stops when we are gone.
      }
    });
  }
  const passed = passOnNotifications(child, notify);
  const { code } = await child.status;
  await atMost(SECOND, passed);
  return code;
}

/** Calls `stop` if the relay dies, as it does by SIGKILL, which it cannot pass on. */
export function watchRelay(stop: () => void): void {
  const relay = Number(Deno.env.get(STARTED_BY)!.split(" ")[1]);
  setInterval(() => Deno.ppid !== relay && stop(), 100);
}
