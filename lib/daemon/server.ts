/** Puts the parts of the server together, and takes them apart in the right order. */
import { counted } from "../base/text.ts";
import { SECOND } from "../base/time.ts";
import { Checkers } from "../checker/checkers.ts";
import { Events } from "../clients/events.ts";
import { Registry } from "../clients/registry.ts";
import { ObjectPaths } from "../dbus/object-paths.ts";
import { interfaceFilter } from "../net/interface-filter.ts";
import { acceptConnections } from "../net/listener.ts";
import { ConnectionLimiter } from "../net/connection-limiter.ts";
import { FORMAT_VERSION } from "../state/encode.ts";
import { ImportedSecrets } from "../state/imported-secrets.ts";
import { StateFile } from "../state/state-file.ts";
import { countSuspends, systemClock as clock } from "../system/clock.ts";
import type { Log } from "../system/log.ts";
import { Shell } from "../system/shell.ts";
import { parsePriority } from "../tls/priority.ts";
import { BYTE_LIMIT, Exchanges, STAGE_LIMIT } from "../unlock/exchange.ts";
import { Core } from "./core.ts";
import { limitsFor } from "./limits.ts";
import type { Plan } from "./plan.ts";
import { Reporting } from "./reporting.ts";
import type { Resources } from "./resources.ts";
import type { Systemd } from "./systemd.ts";

export type RunningServer = {
  /** Resolves to whether the state was saved. */
  stop(): Promise<boolean>;
};

/**
 * The runtime does file I/O on a pool of threads that end when they are idle. If the pool is empty
 * and the host allows no new thread, the process aborts. Regular work keeps one thread alive.
 */
function keepFileThread(path: string): void {
  setInterval(() => Deno.stat(path).catch(() => {}), 2 * SECOND);
}

export async function startServer(
  { settings, fleet, host }: Plan,
  resources: Resources,
  systemd: Systemd,
  log: Log,
): Promise<RunningServer> {
  const { acceptor, found } = resources;
  const saved = await found?.decode(fleet.clients, () => systemd.stillStarting());
  if (found?.imported) {
    log.warning(
      `Imported ${counted(saved!.clients.length, "client")} from ${found.path}, which is kept`,
    );
  }

  const limits = limitsFor(host.descriptorLimit);
  const events = new Events((error) => log.error(`Internal error: ${error}`));
  const registry = new Registry({ clock, events });
  const paths = new ObjectPaths(registry);
  const shell = new Shell(host.setsid, settings.socket);
  const { version = FORMAT_VERSION } = saved ?? {};
  const isOld = version < FORMAT_VERSION;
  const old = isOld ? { version, text: found!.text!, close: found!.close } : undefined;
  if (!isOld) found?.close();
  const file = new StateFile(resources.directory, old, found?.reserve);
  const checkers = new Checkers(shell, (client) => paths.of(client), log);
  const clustered = resources.join !== undefined;
  const slots = limits.checkers;
  const core = new Core({ registry, file, saved, checks: checkers, slots, clustered, log });
  const { store, loader, scheduler } = core;
  if (settings.port === 0 && settings.socket === undefined) store.site = { port: acceptor.port };
  const reporting = new Reporting(events, settings, shell, clock, log);

  countSuspends();
  keepFileThread(settings.statedir);
  const recorded = core.start(fleet, saved);
  const importedSecrets = new ImportedSecrets(registry, log);

  const parts = { settings, registry, paths, loader, store, checkers, scheduler, reporting, log };
  const sharing = await resources.join?.(parts);
  if (sharing) checkers.followCluster(sharing);

  const limiter = new ConnectionLimiter(clock, limits.connections, STAGE_LIMIT);
  const exchanges = new Exchanges(
    registry,
    parsePriority(settings.priority),
    limiter,
    limits.waiting,
    {
      isUp: (client) => checkers.isUp(client),
      openSecret: (client) => importedSecrets.open(client),
    },
  );

  const responder = resources.announce?.(clock, log);

  const endpoints = resources.openEndpoints(parts, {
    address: acceptor.hostname,
    port: acceptor.port,
    connections: () => limiter.size,
    links: () => responder?.links,
  }, sharing);
  await recorded;
  const stopAccepting = acceptConnections(acceptor, {
    limiter,
    byteLimit: BYTE_LIMIT,
    admits: resources.interface === "" ? () => true : interfaceFilter(resources.interface, clock),
    serve: (link) => exchanges.serve(link),
    onFault: (reason) =>
      events.emit({ type: "failed", failure: "socket", address: "a peer", reason }),
  });
  await Promise.all([store.save().catch(() => {}), endpoints.open]);

  log.debug(
    `Limits: ${limits.connections} connections, ${limits.waiting} waiting, ${limits.checkers} checkers`,
  );
  const status = `Now listening on address ${acceptor.hostname}, port ${acceptor.port}`;
  log.info(status);
  systemd.ready(status);

  return {
    async stop(): Promise<boolean> {
      systemd.stopping();
      stopAccepting();
      exchanges.stop();
      core.stop();
      checkers.stop();
      importedSecrets.stop();
      await Promise.all([
        store.save().catch(() => {}),
        responder?.stop(),
        endpoints.close(),
        sharing?.stop(),
        reporting.stop(),
      ]);
      await shell.ended();
      return await store.finish().then(() => true, () => false);
    },
  };
}
