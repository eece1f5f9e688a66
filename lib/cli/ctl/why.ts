/** `mandos-ctl --why`. The server explains its clients, and this adds what only the files can tell. */
import { UserError } from "../../base/errors.ts";
import { printable } from "../../base/text.ts";
import type { State } from "../../control/api.ts";
import { print } from "../arguments.ts";
import { isNotFound, notFound, type ServerHandle } from "../connect/server.ts";

/** What the files say of a client that the server does not have. */
async function adviceOn(server: ServerHandle, name: string): Promise<string> {
  const { readFleet } = await import("../../config/clients-conf.ts");
  const [configdir, origin] = [await server.configDirectory(), server.control?.identity.origin];
  const { clients, skipped } = readFleet(configdir, () => {}, { origin, skipBroken: true });
  if (clients.some((client) => client.name === name)) {
    return `. It is in the files in ${configdir}, but is not loaded. Run: mandos-ctl --reload`;
  }
  const [broken] = skipped;
  return broken ? `. It may be in a file that cannot be loaded: ${broken.reason}` : "";
}

export async function explain(
  server: ServerHandle,
  given: readonly string[],
  only?: State,
): Promise<boolean> {
  const names = given.length > 0 && only === undefined
    ? new Set(given)
    : (await server.clients(given, only)).map(({ name }) => name);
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
  // A removed or remembered client is explained above, but the exit status must say "not found".
  if (names instanceof Set) await server.clients(given);
  return true;
}
