/** The endpoints for operators and their programs: the two sockets, the bus and the metrics. */
import { reasonOf } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import type { Sharing } from "../cluster/sharing.ts";
import type { Origin } from "../config/origin.ts";
import type { ServerSettings } from "../config/server-conf.ts";
import type { Right } from "../control/api.ts";
import { Control } from "../control/control.ts";
import { responder } from "../control/routes.ts";
import { serveSocket } from "../control/socket.ts";
import type { Acceptor } from "../net/link.ts";
import { listenTcp } from "../net/listener.ts";
import type { Readings } from "../report/metrics.ts";
import { serveMetrics } from "../report/metrics-server.ts";
import { atMost, systemClock as clock } from "../system/clock.ts";
import type { Log } from "../system/log.ts";
import type { ServerParts, UnlockPort } from "./parts.ts";
import type { DeferredLog, Plan } from "./plan.ts";
import { type Bound, prepareSockets, type Sockets } from "./sockets.ts";

type Endpoints = {
  /** Resolves once the endpoints serve, or the wait for the bus has timed out. */
  readonly open: Promise<unknown>;
  close(): Promise<void>;
};

export type OpenEndpoints = (
  parts: ServerParts,
  unlockPort: UnlockPort,
  sharing: Sharing | undefined,
) => Endpoints;

/** Tools that follow start-up expect to find the bus name, but a silent bus must not delay it. */
const BUS_TIMEOUT: number = 2 * SECOND;

/** Unlocking matters more than watching it, so the server goes on without metrics. */
function bindMetrics({ metricsAddress }: ServerSettings, note: DeferredLog): Acceptor | undefined {
  if (metricsAddress === undefined) return undefined;
  const { hostname, port } = metricsAddress;
  try {
    return listenTcp(hostname, port);
  } catch (error) {
    note("ERROR", `Cannot serve metrics on ${hostname}, port ${port}: ${reasonOf(error)}`);
  }
}

function readingsOf(
  parts: ServerParts,
  unlockPort: UnlockPort,
  sharing: Sharing | undefined,
): Readings {
  const { loader, store, checkers, scheduler, reporting } = parts;
  return {
    connections: unlockPort.connections(),
    checkersRunning: scheduler.running,
    checkersQueued: scheduler.queued,
    failedStateWrites: store.failedWrites,
    stateSaved: store.fault === undefined,
    notificationsDropped: reporting.notifier.dropped,
    notificationsFailed: reporting.notifier.failed,
    skippedFiles: loader.fleet.skipped.length,
    rememberedLockOuts: loader.remembered().length,
    proves: (client) => checkers.proves(client),
    cluster: sharing?.status(),
  };
}

/** Binds sockets and loads modules while the server is still root. */
export async function prepareEndpoints(plan: Plan, note: DeferredLog): Promise<OpenEndpoints> {
  const { settings, fleet: { origin } } = plan;
  const metricsAcceptor = bindMetrics(settings, note);
  const bindSockets = await prepareSockets(plan, note);
  const dbus = settings.useDbus ? await import("../dbus/service.ts") : undefined;
  return opener(origin, metricsAcceptor, bindSockets, dbus);
}

/** A separate function, so that its closure does not keep the plan and its fleet in memory. */
function opener(
  origin: Origin | undefined,
  metricsAcceptor: Acceptor | undefined,
  bindSockets: (note: DeferredLog) => Promise<Sockets>,
  dbus: typeof import("../dbus/service.ts") | undefined,
): OpenEndpoints {
  return (parts, unlockPort, sharing) => {
    const { settings, registry, paths, loader, store, checkers, scheduler, reporting, log } = parts;
    const { configdir, statedir, confDigest: conf_digest } = settings;
    let socket: string | null = null;
    const control = new Control({
      registry,
      loader,
      store,
      checks: scheduler,
      sharing,
      proves: (client) => checkers.proves(client),
      listen: (listener) => reporting.listen(listener),
      identity: () => ({ socket, configdir, statedir, conf_digest, origin }),
      listening: () => ({
        address: unlockPort.address,
        port: unlockPort.port,
        links: unlockPort.links() ?? null,
      }),
    });
    const respond = responder(control, log);
    const closers: (() => unknown)[] = [];

    const serve = (bound: Bound | undefined, right: Right): void => {
      if (bound === undefined) return;
      const endpoint = { right, respond, redeem: (ticket: string) => control.redeem(ticket) };
      closers.push(bound.unlink, serveSocket(bound.listener, endpoint, clock));
    };
    const served = bindSockets((level, text) => log[level.toLowerCase() as keyof Log](text))
      .then((sockets) => {
        socket = sockets.control?.path ?? null;
        serve(sockets.control, "configure");
        serve(sockets.console, "operate");
      });

    const bus = dbus &&
      new dbus.BusService({ control, respond, paths }, unlockPort.address.includes(":"), log);
    if (bus) {
      reporting.listen((event) => bus.follow(event));
      closers.push(() => bus.stop());
    }
    if (metricsAcceptor) {
      const render = (): Iterable<string> =>
        reporting.metrics.render(registry, readingsOf(parts, unlockPort, sharing));
      closers.push(serveMetrics(metricsAcceptor, clock, render));
    }
    return {
      open: served.then(() => bus && atMost(BUS_TIMEOUT, bus.start())),
      close: async () => void await Promise.all(closers.map((close) => close())),
    };
  };
}
