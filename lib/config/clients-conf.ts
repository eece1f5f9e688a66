/** Reads clients.conf, and then the files of clients.d. */
import { join } from "node:path";
import { UserError } from "../base/errors.ts";
import type { ClientConfig } from "../clients/settings.ts";
import { SectionReader } from "./client-section.ts";
import { Enrolment } from "./enrolment.ts";
import { dropInsOf, openToOthers, readDropIn, readText, warnIfReadable } from "./file.ts";
import { type IniOptions, type LazyIni, scanIni } from "./ini.ts";
import type { Origin } from "./origin.ts";
import type { Warn } from "./problem.ts";
import { Secfiles } from "./secfile.ts";

export type Fleet = {
  readonly clients: readonly ClientConfig[];
  /** Whether there is a clients.conf. */
  readonly hasMainFile: boolean;
  /** The files of clients.d that could not be read, whose clients are not among `clients`. */
  readonly skipped: readonly { readonly file: string; readonly reason: string }[];
  /** What relative `secfile` paths were resolved against. A fleet from a reload has none. */
  readonly origin?: Origin;
};

export type ReadOptions = {
  /** For a start: puts a broken file of clients.d into `skipped`, where it would be an error. */
  readonly skipBroken?: boolean;
  /** The running server's directory and environment. The default is this process's own. */
  readonly origin?: Origin;
  /** The secrets will be sent to the running server, so its `origin` is not trusted. */
  readonly toSend?: boolean;
  /** Gets the clients in order, once their whole file has proved good. `clients` stays empty. */
  readonly deliver?: (client: ClientConfig) => void;
};

function enrolmentWith(secfiles: Secfiles, warn: Warn): Enrolment {
  return new Enrolment(new SectionReader((path, warn) => secfiles.read(path, warn), warn), warn);
}

/** `main` is clients.conf. A drop-in's [DEFAULT] holds for its own clients alone. */
export function clientsOf(main: LazyIni, dropIns: readonly LazyIni[], warn: Warn): ClientConfig[] {
  const enrolment = enrolmentWith(new Secfiles("/"), warn);
  const clients = [main, ...dropIns].flatMap((ini) => enrolment.add(ini, main.defaults));
  enrolment.warnOfUnknownOptions();
  return clients;
}

export function readFleet(configdir: string, warn: Warn, reading: ReadOptions = {}): Fleet {
  const secfiles = new Secfiles(configdir, reading.origin, reading.toSend);
  const enrolment = enrolmentWith(secfiles, warn);
  const clients: ClientConfig[] = [];
  const skipped: Fleet["skipped"][number][] = [];
  const deliver = reading.deliver ?? ((client) => clients.push(client));

  /** Returns its [DEFAULT], if there is such a file. */
  const readMain = (path: string): IniOptions | undefined => {
    const decoded = readText(path);
    if (decoded === undefined) return void warn(`${path} does not exist`);
    warnIfReadable(path, warn);
    const ini = scanIni(decoded, path, warn);
    for (const client of enrolment.add(ini)) deliver(client);
    return ini.defaults;
  };
  const orSkip = <T>(file: string, read: () => T): T | undefined => {
    try {
      return read();
    } catch (error) {
      if (!reading.skipBroken || !(error instanceof UserError)) throw error;
      skipped.push({ file, reason: error.message });
    }
  };

  const defaults = readMain(join(configdir, "clients.conf"));
  const directory = join(configdir, "clients.d");
  const dropIns = orSkip(directory, () => dropInsOf(directory, warn)) ?? [];
  const reachable = dropIns.length > 0 && openToOthers(directory, 0o001);
  for (const dropIn of dropIns) {
    const { path } = dropIn;
    const decoded = orSkip(path, () => readDropIn(dropIn));
    if (decoded === undefined) continue;
    if (reachable && decoded.text !== "") warnIfReadable(path, warn);
    const found = orSkip(path, () => enrolment.add(scanIni(decoded, path, warn), defaults));
    if (found === undefined) enrolment.reserveKeys(path, decoded.text);
    else for (const client of found) deliver(client);
  }
  enrolment.warnOfUnknownOptions();
  // A site with a client program of its own should not find this in its log at every start.
  if (!reading.skipBroken) enrolment.warnOfSecrets();
  const origin = reading.origin ?? secfiles.own;
  return { clients, hasMainFile: defaults !== undefined, skipped, origin };
}
