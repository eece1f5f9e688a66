/** Settings of the server that are legal but probably mistakes. */
import { commandDoubt, type Doubt } from "./doubts.ts";
import type { IniOptions } from "./ini.ts";
import { nameDoubt, pastedDoubt } from "./pasted.ts";
import { hasCommentOrQuotes, PART_OF_THE_VALUE } from "./values.ts";

/** The settings that can cancel each other. */
type Interacting = {
  readonly debug: boolean;
  readonly debuglevel: string;
  readonly zeroconf: boolean;
  readonly servicename: string;
  readonly socket: number | undefined;
  readonly port: number;
  readonly address: string;
};

/** The options that take nearly any text, so that no error would reveal a stray character. */
const TEXT_OPTIONS: readonly string[] = [
  "statedir",
  "interface",
  "address",
  "servicename",
  "metrics_address",
  "control_socket",
  "console_socket",
  "console_url",
  "etcd_endpoints",
  "etcd_prefix",
  "etcd_server_name",
  "etcd_user",
];

export function* optionDoubts(options: IniOptions, notifyCommand: string): Generator<Doubt> {
  for (const name of TEXT_OPTIONS) {
    const text = options.get(name)?.value ?? "";
    const pasted = name === "servicename" ? nameDoubt(text) : pastedDoubt(text);
    const why = hasCommentOrQuotes(text) ? PART_OF_THE_VALUE : pasted;
    if (why !== undefined) yield [name, why];
  }
  const why = commandDoubt(notifyCommand);
  if (why !== undefined) yield ["notify_command", why];
  const events = options.get("notify_events")?.value ?? "all";
  if (notifyCommand !== "") {
    if (events === "") yield ["notify_events", "an empty list means every event, not none"];
  } else if (events !== "all" && events !== "") {
    yield ["notify_events", "it is ignored, since there is no notify_command"];
  }
}

/** A warning for each setting that another one cancels. `flags` are those of the command line. */
export function* conflicts(
  { debug, socket, port, address, zeroconf }: Interacting,
  flags: Partial<Interacting>,
): Generator<string> {
  if (debug && (flags.debuglevel ?? "DEBUG") !== "DEBUG") {
    yield "--debuglevel is ignored, since debug logs everything";
  }
  if (!zeroconf && flags.servicename !== undefined) {
    yield "--servicename is ignored, since Zeroconf is off";
  }
  if (socket !== undefined) {
    if (port !== 0) yield "The port is ignored, since the inherited socket has its own";
    if (address !== "") yield "The address is ignored, since the inherited socket has its own";
  } else if (!zeroconf && port === 0) {
    yield "Zeroconf is off, so the server does not start unless it is given a port or a socket";
  }
}
