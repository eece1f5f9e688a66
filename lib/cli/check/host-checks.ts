/** Checks of this host's configuration, network and state. They change nothing, and take no lock. */
import { join } from "node:path";
import { counted, quoted } from "../../base/text.ts";
import { type Fleet, readFleet } from "../../config/clients-conf.ts";
import type { Origin } from "../../config/origin.ts";
import {
  readServerSettings,
  type ServerSettings,
  warnOfChangedConf,
} from "../../config/server-conf.ts";
import { type Host, surveyHost } from "../../daemon/host.ts";
import { wouldAnnounceOn } from "../../zeroconf/announce.ts";
import { runningServer } from "../connect/sockets.ts";
import { checkCheckers, checkNotifyCommand } from "./program-checks.ts";
import { attempt, isAbsent, type Report } from "./report.ts";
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

/** Nothing here fails: the server starts all the same, and the network may come later. */
async function checkNetwork(settings: ServerSettings, host: Host, report: Report): Promise<void> {
  let name = settings.interface;
  if (name !== "" && host.interfaces.length > 0 && !host.interfaces.includes(name)) {
    report(
      "warn",
      `the interface ${quoted(name)} does not exist, so the server would not be restricted to it`,
    );
    name = "";
  }
  if (!settings.zeroconf) return;
  const listening = settings.address || (settings.useIpv6 ? "::" : "0.0.0.0");
  const { links, whyNone } = await wouldAnnounceOn({ listening, interface: name });
  if (links.length > 0) {
    report("ok", `Zeroconf can announce on ${links.map((link) => link.name).join(", ")}`);
  } else report("warn", `Zeroconf has no link to announce on, so no machine finds it: ${whyNone}`);
}

export async function checkHost(flags: Partial<ServerSettings>, report: Report): Promise<void> {
  const settings = await attempt(report, () => checkSettings(flags, report));
  if (settings === undefined) return;
  const [running, host] = await Promise.all([runningServer(settings), attempt(report, surveyHost)]);
  if (running?.conf_digest !== undefined) {
    warnOfChangedConf(settings.configdir, running.conf_digest, (text) => report("warn", text));
  }
  const fleet = await attempt(report, () => checkClients(settings, running?.origin, report));
  const clients = fleet?.clients ?? [];
  if (host === undefined) return; // The rest needs a shell.
  await checkNetwork(settings, host, report);
  const checkers = await attempt(report, () => checkState(settings, clients, report));
  if (checkers !== undefined) await checkStateDirectory(settings, host.account, report);
  await checkCheckers(clients, checkers ?? new Map(), report);
  if (settings.notifyCommand !== "") await checkNotifyCommand(settings.notifyCommand, report);
}
