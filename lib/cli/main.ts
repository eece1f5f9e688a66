/** Picks the command from the program's name or its first argument, and reports its errors. */
import { basename } from "node:path";
import process from "node:process";
import { UserError } from "../base/errors.ts";
import { printable } from "../base/text.ts";

type Command = (args: string[]) => Promise<number>;

/** Each is loaded only when it is run, which keeps the daemon small. */
const TOOLS: ReadonlyMap<string, Command> = new Map<string, Command>([
  ["ctl", async (args) => await (await import("./ctl/command.ts")).ctl(args)],
  ["monitor", async (args) => await (await import("./monitor/command.ts")).monitor(args)],
  ["console", async (args) => await (await import("./console/command.ts")).webConsole(args)],
  ["status", async (args) => await (await import("./status/command.ts")).status(args)],
  ["log", async (args) => await (await import("./log.ts")).log(args)],
]);

/** The tools that are also installed under a name of their own. */
const LINKED = /^mandos-(ctl|monitor)$/;

const server: Command = async (args) => await (await import("./server.ts")).server(args);

export async function main(args: string[]): Promise<number> {
  const linked = basename(process.argv0).match(LINKED)?.[1];
  const name = linked ?? args[0] ?? "";
  const tool = TOOLS.get(name);
  try {
    return await (tool ? tool(linked ? args : args.slice(1)) : server(args));
  } catch (error) {
    if (error instanceof Deno.errors.BrokenPipe) return 141; // As if by SIGPIPE, as with `| head`.
    if (!(error instanceof UserError)) throw error;
    const program = tool ? `mandos${LINKED.test(`mandos-${name}`) ? "-" : " "}${name}` : "mandos";
    console.error("%s", `${program}: ${printable(error.message)}`);
    return 1;
  }
}
