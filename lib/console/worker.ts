/** The console proper, in a worker that may touch only its directory, its port and the socket. */
import { reasonOf } from "../base/errors.ts";
import { Api, socketTransport } from "../control/client.ts";
import { type HttpOptions, serveHttp } from "../net/http-server.ts";
import type { Acceptor } from "../net/link.ts";
import { listenTcp } from "../net/listener.ts";
import { loopbackTls, NEEDS_LOOPBACK } from "../net/loopback-tls.ts";
import type { Certificate } from "../net/server-tls.ts";
import { systemClock as clock } from "../system/clock.ts";
import { createLog, type Level } from "../system/log.ts";
import { Gate } from "./access/gate.ts";
import { UsersFile } from "./access/users-file.ts";
import { createApp, handle, LIMITS } from "./app.ts";
import { Fleet } from "./fleet.ts";

export type Plan = {
  readonly hostname: string;
  readonly port: number;
  readonly origin: string;
  readonly statedir: string;
  readonly socket: string;
  readonly tls?: Certificate;
};

/** It binds while it may still be root, and serves once it is not. */
export type Order = { readonly step: "bind" | "serve"; readonly plan: Plan };
export type Reply = { readonly error?: string };

function bind({ hostname, port }: Plan): Acceptor {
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

async function serve(acceptor: Acceptor, { origin, statedir, socket, tls }: Plan): Promise<void> {
  const write = (level: Level, line: string): void =>
    console.error("%s", level === "INFO" ? line : `${level}: ${line}`);
  const log = createLog("INFO", write);
  const file = new UsersFile(statedir);
  // The commands take the address for their links from here.
  if (file.read().url !== origin) await file.change((users) => users.url = origin);

  const transport = socketTransport(socket);
  const gate = new Gate(file, origin, clock, log);
  const fleet = new Fleet();
  const proxied = tls === undefined && origin.startsWith("https:");
  const app = createApp({ origin, proxied, gate, fleet, transport, clock, log });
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

export function createConsole(port: { postMessage(reply: Reply): void }): (order: Order) => void {
  let acceptor: Acceptor;
  return async ({ step, plan }) => {
    try {
      if (step === "bind") acceptor = bind(plan);
      else await serve(acceptor, plan);
      port.postMessage({});
    } catch (error) {
      port.postMessage({ error: reasonOf(error) });
    }
  };
}
