/** Checks of this host's configuration, network and state. They change nothing, and take no lock. */
import { join } from "node:path";
import { counted } from "../../base/text.ts";
import { type Fleet, readFleet } from "../../config/clients-conf.ts";
import type { Origin } from "../../config/origin.ts";
import {
  readServerSettings,
  type ServerSettings,
  warnOfChangedConf,
} from "../../config/server-conf.ts";
import { surveyHost } from "../../daemon/host.ts";
import { runningServer } from "../connect/sockets.ts";
import { checkNetwork } from "./network-checks.ts";
import { checkCheckers, checkNotifyCommand } from "./program-checks.ts";
import { isAbsent, type Report, reported } from "./report.ts";
import { checkState, checkStateDirectory } from "./state-checks.ts";

function checkSettings(flags: Partial<ServerSettings>, report: Report): ServerSettings {
  const settings = readServerSettings(flags, (message) => report("warn", message));
  const path = join(settings.configdir, "mandos.conf");
  if (isAbsent(path)) report("note", `${path} does not exist, so the defaults hold`);
  else report("ok", `${path} is valid`);
  return settings;
}

function checkClients(
  { configdir }: ServerSettings,
  origin: Origin | undefined,
  report: Report,
): Fleet {
  const fleet = readFleet(
    configdir,
    (message) => report(message.endsWith(" does not exist") ? "note" : "warn", message),
    { origin },
  );
  if (fleet.hasMainFile || fleet.clients.length > 0) {
    report("ok", `${configdir} defines ${counted(fleet.clients.length, "client")}`);
  }
  return fleet;
}

export async function checkHost(flags: Partial<ServerSettings>, report: Report): Promise<void> {
  const settings = await reported(report, () => checkSettings(flags, report));
  if (settings === undefined) return;
  const [running, host] = await Promise.all([
    runningServer(settings),
    reported(report, () => surveyHost(settings.interface)),
  ]);
  if (running?.conf_digest !== undefined) {
    warnOfChangedConf(settings.configdir, running.conf_digest, (text) => report("warn", text));
  }
  const fleet = await reported(report, () => checkClients(settings, running?.origin, report));
  const clients = fleet?.clients ?? [];
  if (host === undefined) return; // The rest needs a shell.
  await checkNetwork(settings, host, report);
  const { etcd } = settings;
  if (etcd !== undefined) {
    await reported(report, async () => (await import("./etcd-checks.ts")).checkEtcd(etcd, report));
  }
  const checkers = await reported(report, () => checkState(settings, clients, report));
  if (checkers !== undefined) await checkStateDirectory(settings, host.account, report);
  await checkCheckers(clients, checkers ?? new Map(), report);
  if (settings.notifyCommand !== "") await checkNotifyCommand(settings.notifyCommand, report);
}
