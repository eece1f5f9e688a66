/** Binds the control and console sockets. The main thread uses their paths for permissions. */
import { dirname, join } from "node:path";
import { attempt } from "../base/attempt.ts";
import { reasonOf } from "../base/errors.ts";
import type { ServerSettings } from "../config/server-conf.ts";
import { DEFAULT_SOCKET } from "../control/api.ts";
import { systemBusPath } from "../dbus/names.ts";
import { entryAt, isRootControlled } from "../system/paths.ts";
import type { DeferredLog, Plan } from "./plan.ts";

export type Bound = {
  readonly path: string;
  readonly listener: Deno.Listener;
  /** If the daemon's user may not remove the file, it stays, and the next server replaces it. */
  unlink(): void;
};

export type Sockets = { control?: Bound; console?: Bound };

type Owner = { readonly uid: number; readonly gid: number };

/** In the order in which they are tried. */
function controlPaths({ controlSocket, statedir }: ServerSettings): string[] {
  if (controlSocket === "") return [DEFAULT_SOCKET, join(statedir, "control")];
  return controlSocket === "none" ? [] : [controlSocket];
}

function consolePaths({ consoleSocket }: ServerSettings, control: string | undefined): string[] {
  if (consoleSocket === "") return control ? [join(dirname(control), "console")] : [];
  return consoleSocket === "none" ? [] : [consoleSocket];
}

export function endpointPaths(settings: ServerSettings): (string | undefined)[] {
  const sockets = [...controlPaths(settings), ...consolePaths(settings, undefined)];
  return [...settings.useDbus ? [systemBusPath()] : [], ...sockets.map((path) => dirname(path))];
}

/** Makes `directory` if it is missing, and says whether nobody but root can move what is in it. */
function prepare(directory: string): boolean {
  if (entryAt(directory) === undefined) {
    Deno.mkdirSync(directory, { mode: 0o700 });
    Deno.chmodSync(directory, 0o755); // Whatever the umask.
  }
  return isRootControlled(directory);
}

async function ensureVacant(path: string): Promise<void> {
  const found = entryAt(path);
  if (found === undefined) return;
  if (!found.isSocket) throw new Error("something that is not a socket is there");
  try {
    (await Deno.connect({ transport: "unix", path })).close();
  } catch (error) {
    if (error instanceof Deno.errors.ConnectionRefused) return;
    throw error;
  }
  throw new Error("another server has it");
}

/** The socket is made in a closed directory, so that it is never open to others for a moment. */
function bind(path: string, { uid, gid }: Owner): Bound {
  const closed = `${path}~`;
  const draft = join(closed, "s");
  const clear = (): void => [draft, closed].forEach((each) => attempt(() => Deno.removeSync(each)));
  if (entryAt(closed)?.uid === Deno.uid()) clear();
  Deno.mkdirSync(closed, { mode: 0o700 });
  let listener: Deno.Listener | undefined;
  try {
    listener = Deno.listen({ transport: "unix", path: draft });
    Deno.chmodSync(draft, 0o660);
    if (Deno.uid() === 0) Deno.chownSync(draft, uid, gid);
    else attempt(() => Deno.chownSync(draft, null, gid));
    const { ino } = Deno.lstatSync(draft);
    Deno.renameSync(draft, path);
    const unlink = (): void =>
      attempt(() => Deno.lstatSync(path).ino === ino && Deno.removeSync(path)) as void;
    return { path, listener, unlink };
  } catch (error) {
    listener?.close();
    throw error;
  } finally {
    clear();
  }
}

/**
 * Binds what it can as root, and returns the function that binds the rest once root is given up.
 * Root stays out of a directory that another user can write, since `chown` follows links.
 */
export async function prepareSockets(
  { settings, host: { account, consoleGid } }: Plan,
  note: DeferredLog,
): Promise<(note: DeferredLog) => Promise<Sockets>> {
  const sockets: Sockets = {};
  const tried = new Set<string>();

  /** False if the socket can be bound only after root is given up. */
  const claim = async (
    name: keyof Sockets,
    paths: readonly string[],
    gid: number,
    note: DeferredLog,
  ): Promise<boolean> => {
    for (const path of paths) {
      if (sockets[name] || tried.has(`${name} ${path}`)) continue;
      try {
        if (!prepare(dirname(path)) && Deno.uid() === 0 && account.uid !== 0) return false;
        await ensureVacant(path);
        sockets[name] = bind(path, { uid: account.uid, gid });
        note("INFO", `The ${name} socket is ${path}`);
      } catch (error) {
        tried.add(`${name} ${path}`);
        const level = path === paths.at(-1) ? "ERROR" : "INFO";
        note(level, `Cannot make the ${name} socket ${path}: ${reasonOf(error)}`);
      }
    }
    return true;
  };

  const claimBoth = async (note: DeferredLog): Promise<Sockets> => {
    const settled = await claim("control", controlPaths(settings), account.gid, note);
    if (settled || settings.consoleSocket !== "") {
      const paths = consolePaths(settings, sockets.control?.path);
      await claim("console", paths, consoleGid ?? account.gid, note);
    }
    return sockets;
  };
  await claimBoth(note);
  return claimBoth;
}
