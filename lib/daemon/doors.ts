/** The ways by which operators and their programs reach the server: the bus, and metrics. */
import { reasonOf } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import type { Sharing } from "../cluster/sharing.ts";
import { decodeClients } from "../config/reload-payload.ts";
import type { ServerSettings } from "../config/server-conf.ts";
import type { Server } from "../dbus/server-object.ts";
import type { Acceptor } from "../net/link.ts";
import { listenTcp } from "../net/listener.ts";
import { serveMetrics } from "../report/metrics-server.ts";
import { atMost, systemClock as clock } from "../system/clock.ts";
import type { Front, Parts } from "./parts.ts";
import type { Note, Plan } from "./plan.ts";

export type Doors = {
  /** Resolves once tools can get in, or that has been given up on for now. */
  readonly open: Promise<unknown>;
  close(): Promise<void>;
};

export type OpenDoors = (parts: Parts, front: Front, sharing: Sharing | undefined) => Doors;

/** Tools that follow start-up expect to find the bus name, but a mute bus must not hold it up. */
const BUS_PATIENCE: number = 2 * SECOND;

/** Unlocking matters more than watching it, so the server goes on without metrics. */
function bindMetrics({ metricsAddress }: ServerSettings, note: Note): Acceptor | undefined {
  if (metricsAddress === undefined) return undefined;
  const { hostname, port } = metricsAddress;
  try {
    return listenTcp(hostname, port);
  } catch (error) {
    note("ERROR", `Cannot serve metrics on ${hostname}, port ${port}: ${reasonOf(error)}`);
  }
}

/** Binds sockets and loads modules while the server is still root. */
export async function prepareDoors({ settings }: Plan, note: Note): Promise<OpenDoors> {
  const metricsAcceptor = bindMetrics(settings, note);
  const dbus = settings.useDbus ? await import("../dbus/service.ts") : undefined;

  return ({ registry, paths, roster, store, scheduler, reporting, log }, front) => {
    const stopMetrics = metricsAcceptor &&
      serveMetrics(metricsAcceptor, clock, () =>
        reporting.metrics.render(registry, {
          connections: front.connections(),
          checkersRunning: scheduler.running,
          checkersQueued: scheduler.queued,
          failedStateWrites: store.failedWrites,
          stateSaved: store.fault === undefined,
          notificationsDropped: reporting.notifier.dropped,
          notificationsFailed: reporting.notifier.failed,
        }));
    const server: Server = {
      registry,
      checks: scheduler,
      paths,
      configdir: settings.configdir,
      reload: (payload, actor) =>
        roster.reload({ clients: decodeClients(payload), hasMainFile: true, skipped: [] }, actor),
      save: store.save.bind(store),
    };
    const bus = dbus && new dbus.BusService(server, front.address.includes(":"), log);
    reporting.listen((event) => bus?.follow(event));
    return {
      open: bus ? atMost(BUS_PATIENCE, bus.start()) : Promise.resolve(),
      async close(): Promise<void> {
        stopMetrics?.();
        await bus?.stop();
      },
    };
  };
}
