/** Starts the responder on the host's real network. */
import type { Clock } from "../base/clock.ts";
import type { Log } from "../system/log.ts";
import { Devices } from "./devices.ts";
import { type Scope, type Survey, survey } from "./links.ts";
import { type Network, Responder } from "./responder.ts";
import { openSocket } from "./socket.ts";

function surveyHost(devices: Devices, scope: Scope): Promise<Survey> {
  return survey(Deno.networkInterfaces(), (names) => devices.read(names), scope);
}

/** The links that a server would announce on now. Nothing is sent. */
export async function wouldAnnounceOn(scope: Scope): Promise<Survey> {
  const devices = new Devices();
  try {
    return await surveyHost(devices, scope);
  } finally {
    await devices.close();
  }
}

export function announce(
  servicename: string,
  port: number,
  scope: Scope,
  clock: Clock,
  log: Log,
): Responder {
  const devices = new Devices();
  const network: Network = {
    survey: () => surveyHost(devices, scope),
    open: (link, listener) => openSocket(link, listener, clock),
    close: () => devices.close(),
  };
  return new Responder(servicename, port, network, clock, log);
}
