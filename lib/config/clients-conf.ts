/** Reads clients.conf, and then the files of clients.d. */
import { join } from "node:path";
import type { ClientConfig } from "../clients/settings.ts";
import { reasonOf, UserError } from "../base/errors.ts";
import { CLIENT_OPTIONS, readClient } from "./client-section.ts";
import { Expander } from "./expand.ts";
import { readIni, warnOfUnknownOptions } from "./file.ts";
import type { Ini, Section } from "./ini.ts";
import type { Origin } from "./origin.ts";
import { ConfigError, located, type Warn } from "./problem.ts";

export type Fleet = {
  readonly clients: readonly ClientConfig[];
  /** Whether there is a clients.conf. */
  readonly hasMainFile: boolean;
  /** The files of clients.d that could not be read, whose clients are not among `clients`. */
  readonly skipped: readonly { readonly file: string; readonly reason: string }[];
  /** Where its secfiles were looked for. One that came by a reload has none. */
  readonly origin?: Origin;
};

export type Reading = {
  /** Puts a broken file of clients.d into `skipped`, where it would be an error. */
  readonly skipBroken?: boolean;
  /** That of the running server. Without it, this process's own holds. */
  readonly origin?: Origin;
  /** The secrets will be sent to that server, so its `origin` is not taken on trust. */
  readonly toSend?: boolean;
};

function dropInFiles(directory: string): string[] {
  try {
    return [...Deno.readDirSync(directory)].map(({ name }) => name)
      .filter((name) => name.endsWith(".conf") && !name.startsWith("."))
      .sort().map((name) => join(directory, name));
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return [];
    throw new UserError(`Cannot read ${directory}: ${reasonOf(error)}`);
  }
}

/** Whether users other than its owner and group can get at `path`. */
function openToOthers(path: string, permission: number): boolean {
  return ((Deno.statSync(path).mode ?? 0) & permission) !== 0;
}

/** `main` is clients.conf. A drop-in's [DEFAULT] holds for its own clients alone. */
export function clientsOf(main: Ini, dropIns: readonly Ini[], warn: Warn): ClientConfig[] {
  const expander = new Expander();
  const clients: ClientConfig[] = [];
  const byName = new Map<string, Section>();
  const byKey = new Map<string, string>();
  for (const ini of [main, ...dropIns]) {
    for (const section of ini.sections) {
      const twin = byName.get(section.name)?.place;
      if (twin !== undefined) {
        const message = `it is already in ${twin.file}, line ${twin.line}; rename or remove one`;
        throw new ConfigError(section.place, message);
      }
      byName.set(section.name, section);
      const client = readClient(section, [ini.defaults, main.defaults], expander, warn);
      const owner = byKey.get(client.keyId);
      if (owner !== undefined) {
        warn(located(section.place, `its key_id is also that of [${owner}], which gets served`));
      } else if (client.keyId !== "") byKey.set(client.keyId, client.name);
      clients.push(client);
    }
  }
  for (const { defaults, sections } of [main, ...dropIns]) {
    for (const options of [defaults, ...sections.map((section) => section.options)]) {
      warnOfUnknownOptions(options, CLIENT_OPTIONS, expander.referenced, warn);
    }
  }
  return clients;
}

export function readFleet(configdir: string, warn: Warn, _reading: Reading = {}): Fleet {
  const read = (path: string, reachable: boolean): Ini | undefined => {
    const ini = readIni(path);
    if (ini !== undefined && reachable && openToOthers(path, 0o004)) {
      warn(`${path} holds secrets, yet other users can read it. Run: chmod 600 ${path}`);
    }
    return ini;
  };
  const mainPath = join(configdir, "clients.conf");
  const main = read(mainPath, true);
  if (main === undefined) warn(`${mainPath} does not exist`);
  const dropInDir = join(configdir, "clients.d");
  const dropIns = dropInFiles(dropInDir).map((path) => {
    const ini = read(path, openToOthers(dropInDir, 0o001));
    if (ini === undefined) throw new UserError(`Cannot read ${path}: it is a broken link`);
    return ini;
  });
  const clients = clientsOf(main ?? { defaults: new Map(), sections: [] }, dropIns, warn);
  return { clients, hasMainFile: main !== undefined, skipped: [] };
}
