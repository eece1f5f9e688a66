/** The console proper, in a worker that may touch only its directory, its port and the socket. */
import { reasonOf } from "../base/errors.ts";
import { Api, socketTransport } from "../control/client.ts";
import type { Acceptor } from "../net/link.ts";
import { listenTcp } from "../net/listener.ts";
import { systemClock as clock } from "../system/clock.ts";
import { createLog, type Level } from "../system/log.ts";
import { Gate } from "./access/gate.ts";
import { UsersFile } from "./access/users-file.ts";
import { createApp } from "./app.ts";
import { Fleet } from "./fleet.ts";
import { Front, INNER_HOST } from "./front.ts";

export type Plan = {
  readonly hostname: string;
  readonly port: number;
  readonly origin: string;
  readonly statedir: string;
  readonly socket: string;
  /** In PEM. */
  readonly tls?: { readonly cert: string; readonly key: string };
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
  const front = new Front(clock);
  const options = { hostname: INNER_HOST, port: 0, ...tls, onListen: (): void => {} };
  try {
    const inner = Deno.serve(options, (request, { remoteAddr }) => {
      const connection = front.connectionFrom(remoteAddr);
      return connection ? app.fetch(request, connection) : new Response(null, { status: 421 });
    });
    front.open(acceptor, inner.addr.port);
  } catch (error) {
    throw new Error(`Cannot ${tls ? "use that certificate and key" : "serve"}: ${reasonOf(error)}`);
  }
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
