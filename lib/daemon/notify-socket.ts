/** Sends to the service manager's socket, as sd_notify(3) describes it. */
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { attempt } from "../base/attempt.ts";
import { Shell } from "../system/shell.ts";

/** Sends one notification, whose assignments are on lines of their own. */
export type Notify = (state: string) => Promise<void>;

export function notifySocket(): string | undefined {
  return Deno.env.get("NOTIFY_SOCKET") || undefined;
}

/**
 * Deno 2.7 cannot make a datagram socket without a name, so ours has one for an instant. This
 * lends `use` a path for that: in a new directory, or in `fallback` where none can be made.
 */
export async function withSocketName<T>(
  fallback: string,
  use: (path: string) => T | Promise<T>,
): Promise<T> {
  const scratch = notifySocket() && attempt(() => Deno.makeTempDirSync({ prefix: "mandos-" }));
  try {
    return await use(join(scratch ?? fallback, "socket"));
  } finally {
    if (scratch !== undefined) Deno.removeSync(scratch, { recursive: true });
  }
}

function openDatagram(name: string, path: string): Notify {
  try {
    const socket = Deno.listenDatagram({ transport: "unixpacket", path: name });
    Deno.removeSync(name);
    return async (state) =>
      void await socket.send(Buffer.from(state), { transport: "unixpacket", path });
  } catch (error) {
    return () => Promise.reject(error);
  }
}

/** Deno 2.7 takes no abstract address, so there systemd's own program sends to one. */
async function notifyByProgram(socket: string, state: string): Promise<void> {
  const { code, stderr } = await new Shell().converse('exec systemd-notify -- "$@"', {
    args: state.split("\n"),
    env: { NOTIFY_SOCKET: socket },
    onLine() {},
  }).exit;
  if (code !== 0) throw new Error(stderr);
}

/** Undefined if no service manager listens. `name` is from `withSocketName`. */
export function openNotify(name: string): Notify | undefined {
  const socket = notifySocket();
  if (socket === undefined) return undefined;
  const send = openDatagram(name, socket.replace(/^@/, "\0"));
  if (!socket.startsWith("@")) return send;
  return (state) => send(state).catch(() => notifyByProgram(socket, state));
}
