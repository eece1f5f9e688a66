/** Starts the console's worker with the few permissions that it needs, and gives up all others. */
import { isIP } from "node:net";
import { resolve } from "node:path";
import { reasonOf, UserError } from "../../base/errors.ts";
import { quoted } from "../../base/text.ts";
import type { ConsoleSettings, WorkerCommand, WorkerReply } from "../../console/worker.ts";
import { dropPermissions } from "../../daemon/confinement.ts";
import { LOOPBACK, NEEDS_LOOPBACK } from "../../net/loopback-tls.ts";
import { readLimited } from "../../system/files.ts";
import { enterDirectory } from "./directory.ts";

const MAX_PEM: number = 1024 * 1024;

export function parseListen(text: string): Pick<ConsoleSettings, "hostname" | "port"> {
  const [, bracketed, bare, port] = text.match(/^(?:\[(.+)\]|([^:]+)):(\d{1,5})$/) ?? [];
  const hostname = bare === "localhost" ? "127.0.0.1" : bracketed ?? bare ?? "";
  if (!isIP(hostname) || Number(port) < 1 || Number(port) > 65535) {
    throw new UserError(`${quoted(text)} is not like "127.0.0.1:8080" or "[::]:8443"`);
  }
  return { hostname, port: Number(port) };
}

/** Under systemd, a relative path is the name of a credential. */
export function readPem(path: string): string {
  const full = resolve(Deno.env.get("CREDENTIALS_DIRECTORY") ?? "", path);
  try {
    const text = new TextDecoder().decode(readLimited(full, MAX_PEM));
    if (!text.includes("-----BEGIN ")) throw new Error("it is not in PEM format");
    return text;
  } catch (error) {
    throw new UserError(`Cannot read ${full}: ${reasonOf(error)}`);
  }
}

/** Deno 2.9 also counts a Unix socket as a host, while 2.7 refuses one in that list. */
function asHost(socket: string): string[] {
  return Deno.version.deno.startsWith("2.7.") ? [] : [`unix:${socket}`];
}

export function permissionsFor(
  { hostname, port, statedir, socket, tls }: ConsoleSettings,
): Deno.PermissionOptionsObject {
  const paths = [statedir, socket];
  const host = hostname.includes(":") ? `[${hostname}]` : hostname;
  return {
    read: paths,
    write: paths,
    net: [`${host}:${port}`, ...tls && NEEDS_LOOPBACK ? [LOOPBACK] : [], ...asHost(socket)],
    run: false,
    env: false,
    sys: false,
    ffi: false,
    import: false,
  };
}

export async function serve(settings: ConsoleSettings): Promise<number> {
  const worker = new Worker(Deno.mainModule, {
    type: "module",
    name: "console",
    deno: { permissions: permissionsFor(settings) },
  });
  const ended = Promise.withResolvers<never>();
  worker.onerror = (event) => {
    event.preventDefault();
    ended.reject(new UserError(`The console failed: ${event.message}`));
  };
  const command = async (step: WorkerCommand["step"]): Promise<void> => {
    const reply = new Promise<WorkerReply>((resolve) =>
      worker.onmessage = ({ data }) => resolve(data)
    );
    worker.postMessage({ step, settings });
    const { error } = await Promise.race([reply, ended.promise]);
    if (error !== undefined) throw new UserError(error);
  };
  const stopped = new Promise<number>((resolve) => {
    for (const signal of ["SIGTERM", "SIGINT"] as const) {
      Deno.addSignalListener(signal, () => resolve(0));
    }
  });

  await command("bind");
  enterDirectory(settings.statedir, true);
  if (Deno.uid() === 0) {
    console.error("%s", `WARNING: Running as root, since root owns ${settings.statedir}`);
  }
  dropPermissions();
  await command("serve");
  return await Promise.race([stopped, ended.promise]);
}
