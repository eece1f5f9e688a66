/** The console's worker, which may use only its directory, its port and the server's socket. */
import { reasonOf } from "../base/errors.ts";
import { Api, socketTransport } from "../control/client.ts";
import { type HttpOptions, serveHttp } from "../net/http-server.ts";
import type { Acceptor } from "../net/link.ts";
import { listenTcp } from "../net/listener.ts";
import { loopbackTls, NEEDS_LOOPBACK } from "../net/loopback-tls.ts";
import type { Certificate } from "../net/server-tls.ts";
import { systemClock as clock } from "../system/clock.ts";
import { createLog, type Level } from "../system/log.ts";
import { AccessControl } from "./access/access-control.ts";
import { UsersFile } from "./access/users-file.ts";
import { createApp, handle, LIMITS } from "./app.ts";
import { FleetCache } from "./fleet-cache.ts";

export type ConsoleSettings = {
  readonly hostname: string;
  readonly port: number;
  readonly origin: string;
  readonly statedir: string;
  readonly socket: string;
  readonly tls?: Certificate;
};

/** "bind" comes while the process may still be root, and "serve" after it has changed user. */
export type WorkerCommand = { readonly step: "bind" | "serve"; readonly settings: ConsoleSettings };
export type WorkerReply = { readonly error?: string };

function bind({ hostname, port }: ConsoleSettings): Acceptor {
  try {
    return listenTcp(hostname, port);
  } catch (error) {
    throw new Error(`Cannot listen on ${hostname} port ${port}: ${reasonOf(error)}`);
  }
}

async function tlsFor(certificate: Certificate): Promise<HttpOptions["startTls"]> {
  try {
    if (NEEDS_LOOPBACK) return loopbackTls(certificate);
    return (await import("../net/server-tls.ts")).serverTls(certificate);
  } catch (error) {
    throw new Error(`Cannot use that certificate and key: ${reasonOf(error)}`);
  }
}

async function serve(
  acceptor: Acceptor,
  { origin, statedir, socket, tls }: ConsoleSettings,
): Promise<void> {
  const write = (level: Level, line: string): void =>
    console.error("%s", level === "INFO" ? line : `${level}: ${line}`);
  const log = createLog("INFO", write);
  const file = new UsersFile(statedir);
  // `mandos console invite` reads the address for its links from the file.
  if (file.read().url !== origin) await file.change((users) => users.url = origin);

  const transport = socketTransport(socket);
  const access = new AccessControl(file, origin, clock, log);
  const fleet = new FleetCache();
  const proxied = tls === undefined && origin.startsWith("https:");
  const app = createApp({ origin, proxied, access, fleet, transport, clock, log });
  const startTls = tls && await tlsFor(tls);
  serveHttp(acceptor, clock, {
    ...LIMITS,
    keepAlive: true,
    startTls,
    handle: (request) => handle(app, origin, request),
  });
  fleet.follow(new Api(transport), log);
  log.info(`Now listening on ${acceptor.hostname} port ${acceptor.port}, as ${origin}`);
}

export function createConsole(
  port: { postMessage(reply: WorkerReply): void },
): (order: WorkerCommand) => void {
  let acceptor: Acceptor;
  return async ({ step, settings }) => {
    try {
      if (step === "bind") acceptor = bind(settings);
      else await serve(acceptor, settings);
      port.postMessage({});
    } catch (error) {
      port.postMessage({ error: reasonOf(error) });
    }
  };
}
