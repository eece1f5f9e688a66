/** `mandos-ctl --why`. The server explains its clients, and this adds what only the files can tell. */
import { UserError } from "../../base/errors.ts";
import { printable } from "../../base/text.ts";
import type { State } from "../../control/api.ts";
import { print } from "../arguments.ts";
import { isNotFound, notFound, type Server } from "../reach/server.ts";

/** What the files say of a client that the server does not have. */
async function adviceOn(server: Server, name: string): Promise<string> {
  const { readFleet } = await import("../../config/clients-conf.ts");
  const { configdir = await server.stock!.configDirectory(), origin } = server.control?.identity ??
    {};
  const { clients, skipped } = readFleet(configdir, () => {}, { origin, skipBroken: true });
  if (clients.some((client) => client.name === name)) {
    return `. It is in the files in ${configdir}, but is not loaded. Run: mandos-ctl --reload`;
  }
  const [broken] = skipped;
  return broken ? `. It may be in a file that cannot be loaded: ${broken.reason}` : "";
}

export async function explain(
  server: Server,
  given: readonly string[],
  only?: State,
): Promise<boolean> {
  const names = given.length > 0 && only === undefined
    ? new Set(given)
    : (await server.clients(given, only)).map(({ Name }) => String(Name));
  const lines: (readonly string[])[] = [];
  for (const name of names) {
    try {
      lines.push(await server.why(name));
    } catch (error) {
      if (!isNotFound(error)) throw error;
      const advice = await adviceOn(server, name).catch((fault) => {
        if (!(fault instanceof UserError)) throw fault;
        return `. It could not be looked for in the files: ${fault.message}`;
      });
      throw new UserError(notFound(name).message + advice);
    }
  }
  if (lines.length > 0) print(lines.flat().map(printable).join("\n"));
  // A client that is removed or only remembered is explained, and to a script still not found.
  if (names instanceof Set) await server.clients(given);
  return true;
}
