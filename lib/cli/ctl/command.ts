/** `mandos-ctl`: carries out what the command line asks. */
import { printable } from "../../base/text.ts";
import { pastedHint } from "../../config/pasted.ts";
import type { Action } from "../../control/api.ts";
import { ApiError } from "../../control/client.ts";
import { print } from "../arguments.ts";
import { findServer } from "../connect/find.ts";
import { isNotFound, type ServerHandle } from "../connect/server.ts";
import { answerOne } from "./answer.ts";
import { doubtsAbout } from "./doubts.ts";
import { type CtlOptions, parseOptions } from "./options.ts";
import { report, warn } from "./outcome.ts";
import { json, table } from "./output.ts";
import { forget, listRemembered } from "./remembered.ts";
import { explain } from "./why.ts";

async function act(server: ServerHandle, options: CtlOptions): Promise<boolean> {
  const { steps, client: names, only } = options;
  // As in the Python tool, --is-enabled reports the state before the changes, and ends the command.
  const asks = steps.findIndex(({ action }) => action === "is-enabled");
  const answer = asks < 0 || (await server.clients(names))[0]?.enabled === true;
  // A client that is gone could no longer be denied, so removal comes last.
  const changes = (asks < 0 ? steps : steps.slice(0, asks)).toSorted((a, b) =>
    Number(a.action === "remove") - Number(b.action === "remove")
  ) as (Action & { warning?: string })[];
  if (changes.length === 0) return answer;

  warn(changes.flatMap(({ warning }) => warning ?? []));
  const actions = changes.map(({ warning: _, ...action }) => action);
  warn(await doubtsAbout(actions, () => server.clients(names, only)));
  const selection = names.length > 0 ? { clients: names } : { all: true };
  const outcome = await server.act({ ...selection, only, actions }).catch((error) => {
    if (error instanceof ApiError && error.status === 400) error.message += ". Nothing was changed";
    throw error;
  });
  if (outcome.count === 0 && only !== undefined) {
    warn([`no client${names.length > 0 ? " of those" : ""} is ${only}, so nothing was changed`]);
  }
  return report(outcome, names.length === 0) && answer;
}

/** False if something failed. The error has then been printed. */
async function run(server: ServerHandle, options: CtlOptions): Promise<boolean> {
  const { steps, client: names, only, from, verbose } = options;
  const action = steps[0]?.action;
  switch (action) {
    case "reload":
      return await (await import("./reload.ts")).reload(server, options.configdir);
    case "why":
      return await explain(server, names, only);
    case "remembered":
      return await listRemembered(server);
    case "forget":
      return await forget(server, steps.flatMap((step) => "name" in step ? step.name : []));
    case "json":
    case undefined: {
      const clients = await server.clients(names, only);
      const escape = Deno.stdout.isTerminal() ? printable : String;
      print(action === "json" ? json(clients) : table(clients, verbose, escape));
      return true;
    }
  }
  return from === undefined
    ? await act(server, options)
    : await answerOne(server, names[0]!, from, action === "approve");
}

export async function ctl(args: string[]): Promise<number> {
  const options = parseOptions(args);
  if (options.check) return await (await import("../check/command.ts")).check();
  const trace = options.debug ? (line: string) => console.error("%s", printable(line)) : undefined;
  warn(options.warnings);
  try {
    return await run(await findServer({ configdir: options.configdir, trace }), options) ? 0 : 1;
  } catch (error) {
    if (isNotFound(error)) error.message += pastedHint(error.message);
    throw error;
  }
}
