/** Starts the server again as a child. Deno can neither fork nor shed supplementary groups itself. */
import { fileURLToPath } from "node:url";
import { writeAllSync } from "../system/files.ts";
import { shellCommand } from "../system/shell.ts";
import { surveyHost } from "./host.ts";
import { dropRoot } from "./privileges.ts";

export const STOP_SIGNALS: readonly Deno.Signal[] = ["SIGTERM", "SIGINT", "SIGHUP"];

const STARTED_BY = "MANDOS_STARTED_BY";
const READY = "serving\n";

export type Parent = "launcher" | "relay";

export function startedBy(): Parent | undefined {
  const parent = Deno.env.get(STARTED_BY);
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
    env: { ...Deno.env.toObject(), [STARTED_BY]: parent },
  }).spawn();
}

/** Leaves the server running in a session of its own. Gives 0 once it serves, or else its status. */
export async function launchInBackground(socket: number | undefined): Promise<number> {
  const child = respawn("launcher", socket, { stdout: "piped", stderr: "piped", detached: true });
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
    // Somebody interrupted it, and nobody is waiting.
  }
}

/** Runs the server as a child, and only passes on signals and its exit status. */
export async function relayInForeground(socket: number | undefined): Promise<number> {
  const { account } = await surveyHost();
  const child = respawn("relay", socket, { stdout: "inherit", stderr: "inherit" });
  dropRoot(account);
  for (const signal of STOP_SIGNALS) {
    Deno.addSignalListener(signal, () => {
      try {
        child.kill(signal);
      } catch {
        Deno.exit(0); // It is still root, and so not serving. It stops when it finds us gone.
      }
    });
  }
  return (await child.status).code;
}

/** Calls `stop` if the relay dies, as it does by SIGKILL, which it cannot pass on. */
export function watchRelay(stop: () => void): void {
  const relay = Deno.ppid;
  setInterval(() => (Deno.ppid !== relay || relay === 0) && stop(), 100);
}
