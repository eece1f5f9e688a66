/** Starts the responder on the host's real network. */
import type { Clock } from "../base/clock.ts";
import type { Log } from "../system/log.ts";
import { Carriers } from "./carriers.ts";
import { linksOf, type Scope } from "./links.ts";
import { type Network, Responder } from "./responder.ts";
import { openSocket } from "./socket.ts";

export function announce(
  servicename: string,
  port: number,
  scope: Scope,
  clock: Clock,
  log: Log,
): Responder {
  const carriers = new Carriers();
  const network: Network = {
    links: () => carriers.read().then((counts) => linksOf(Deno.networkInterfaces(), counts, scope)),
    open: openSocket,
    close: () => carriers.close(),
  };
  return new Responder(servicename, port, network, clock, log);
}
