/** `mandos-ctl`: carries out what the command line asks. */
import { reasonOf, UserError } from "../../base/errors.ts";
import { printable, quoted } from "../../base/text.ts";
import { print } from "../arguments.ts";
import { Remote, type RemoteClient } from "../remote.ts";
import { type Action, parseOptions } from "./options.ts";
import { json, table } from "./output.ts";
import { reload } from "./reload.ts";

/** Calls that are made together share a write of the state. A system bus allows 128 at a time. */
const CALLS_AT_ONCE = 100;

async function select(remote: Remote, names: readonly string[]): Promise<RemoteClient[]> {
  if (names.length === 0) return await remote.clients();
  let all: RemoteClient[] | undefined;
  const chosen: RemoteClient[] = [];
  for (const name of new Set(names)) {
    const guessed = all === undefined && name !== "" ? await remote.guess(name) : undefined;
    const client = guessed ??
      (all ??= await remote.clients()).find(({ properties }) => properties.Name === name);
    if (client === undefined) throw new UserError(`Client not found on server: ${quoted(name)}`);
    chosen.push(client);
  }
  return chosen;
}

async function act(remote: Remote, action: Action, { path }: RemoteClient): Promise<void> {
  if (action.kind === "set") await remote.set(path, action.property, action.type, action.value);
  else if (action.kind === "remove") await remote.remove(path);
  else if (action.kind === "why") print((await remote.explain(path)).map(printable).join("\n"));
  else await remote.approve(path, action.kind === "approve");
}

/** One client's failure does not keep the others from being acted on. False if there was any. */
async function actOnAll(
  remote: Remote,
  action: Action,
  clients: readonly RemoteClient[],
): Promise<boolean> {
  let succeeded = true;
  const queue = clients.values();
  await Promise.all(Array.from({ length: CALLS_AT_ONCE }, async () => {
    for (const client of queue) {
      await act(remote, action, client).catch((error) => {
        if (!(error instanceof UserError)) throw error;
        console.error("%s", printable(`mandos-ctl: ${client.properties.Name}: ${reasonOf(error)}`));
        succeeded = false;
      });
    }
  }));
  return succeeded;
}

export async function ctl(args: string[]): Promise<number> {
  const options = parseOptions(args);
  if (options.check) return await (await import("../check/command.ts")).check();
  const remote = await Remote.connect(
    options.debug ? (line) => console.error("%s", line) : undefined,
  );
  if (options.actions[0]?.kind === "reload") {
    await reload(remote, options.configdir);
    return 0;
  }

  const clients = await select(remote, options.client);
  const properties = clients.map((client) => client.properties);
  if (options.actions.length === 0) {
    print(table(properties, options.verbose, Deno.stdout.isTerminal() ? printable : String));
  }
  // A client that is gone could no longer be denied, so removal comes last.
  const actions = options.actions.toSorted((a, b) =>
    Number(a.kind === "remove") - Number(b.kind === "remove")
  );
  for (const action of actions) {
    if (action.kind === "is-enabled") return properties[0]?.Enabled ? 0 : 1;
    if (action.kind === "json") print(json(properties));
    else if (!await actOnAll(remote, action, clients)) return 1;
  }
  return 0;
}
