/** Puts the parts of the server together, and takes them apart in the right order. */
import { counted } from "../base/text.ts";
import { SECOND } from "../base/time.ts";
import { Checkers } from "../checker/checkers.ts";
import { Scheduler } from "../checker/scheduler.ts";
import { Events } from "../clients/events.ts";
import { Registry } from "../clients/registry.ts";
import { ObjectPaths } from "../dbus/object-paths.ts";
import { interfaceFilter } from "../net/interface-filter.ts";
import { acceptConnections } from "../net/listener.ts";
import { Lobby } from "../net/lobby.ts";
import { ImportedSecrets } from "../state/imported-secrets.ts";
import { Roster } from "../state/roster.ts";
import { StateFile } from "../state/state-file.ts";
import { Store } from "../state/store.ts";
import { systemClock as clock } from "../system/clock.ts";
import type { Log } from "../system/log.ts";
import { Shell } from "../system/shell.ts";
import { parsePriority } from "../tls/priority.ts";
import { BYTE_LIMIT, Exchanges, STAGE_LIMIT } from "../unlock/exchange.ts";
import { limitsFor } from "./limits.ts";
import type { Plan } from "./plan.ts";
import { Reporting } from "./reporting.ts";
import type { Resources } from "./resources.ts";
import type { Systemd } from "./systemd.ts";

export type Running = {
  /** Resolves to whether the state was saved. */
  stop(): Promise<boolean>;
};

export async function startServer(
  { settings, fleet, host }: Plan,
  resources: Resources,
  systemd: Systemd,
  log: Log,
): Promise<Running> {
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
  const old = saved?.version === 1 ? { text: found!.text!, close: found!.close } : undefined;
  if (old === undefined) found?.close();
  const store = new Store(registry, new StateFile(resources.directory, old), log, saved?.ledger);
  if (settings.port === 0 && settings.socket === undefined) store.site = { port: acceptor.port };
  const roster = new Roster(registry, store, log);
  const reporting = new Reporting(events, settings, shell, clock, log);
  const checkers = new Checkers(shell, (client) => paths.of(client), log);
  const scheduler = new Scheduler(clock, checkers, limits.checkers);
  events.listen((event) => store.follow(event));
  events.listen((event) => scheduler.follow(event));

  roster.restore(fleet, saved);
  scheduler.start(registry.all());
  setInterval(() => store.keepTime(), SECOND);
  const importedSecrets = new ImportedSecrets(registry, log);

  const parts = { settings, registry, paths, roster, store, checkers, scheduler, reporting, log };
  const sharing = await resources.join?.(parts);

  const lobby = new Lobby(clock, limits.connections, STAGE_LIMIT);
  const exchanges = new Exchanges(
    registry,
    parsePriority(settings.priority),
    lobby,
    limits.waiting,
    {
      isUp: (client) => checkers.isUp(client),
      outOfTouch: () => sharing?.refusing ?? false,
      openSecret: (client) => importedSecrets.open(client),
    },
  );
  const stopAccepting = acceptConnections(acceptor, {
    lobby,
    byteLimit: BYTE_LIMIT,
    admits: resources.interface === "" ? () => true : interfaceFilter(resources.interface, clock),
    serve: (link) => exchanges.serve(link),
    onFault: (reason) =>
      events.emit({ type: "failed", failure: "socket", address: "a peer", reason }),
  });

  const scope = { listening: acceptor.hostname, interface: resources.interface };
  const responder = resources.zeroconf?.announce(
    settings.servicename,
    acceptor.port,
    scope,
    clock,
    log,
  );

  const doors = resources.openDoors(parts, {
    address: acceptor.hostname,
    port: acceptor.port,
    connections: () => lobby.size,
    links: () => responder?.links,
  }, sharing);
  await Promise.all([store.save().catch(() => {}), doors.open]);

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
      scheduler.stop();
      checkers.stop();
      importedSecrets.stop();
      // With the checkers stopped, nobody may time out; what is left of each life is saved as it is.
      for (const client of registry.all()) client.freeze();
      await Promise.all([
        store.save().catch(() => {}),
        responder?.stop(),
        doors.close(),
        sharing?.stop(),
        reporting.stop(),
      ]);
      await shell.ended();
      return await store.finish().then(() => true, () => false);
    },
  };
}
