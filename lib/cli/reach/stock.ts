/** The stock D-Bus interface: the way to the Python server, and to our first release. */
import { reasonOf, UserError } from "../../base/errors.ts";
import type { Action, Batch, Note, Outcome, SettingsView, State } from "../../control/api.ts";
import type { Bus } from "../../dbus/bus.ts";
import type { Variant } from "../../dbus/encode.ts";
import { BUS, BusError, CLIENT, FLEET, NOT_SAVED, PROPERTIES, SERVER } from "../../dbus/names.ts";
import { objectPaths } from "../../dbus/object-paths.ts";
import { answerTo, NoServer, notFound, type Properties, type Server } from "./server.ts";
import type { Trace, Value } from "./server.ts";

export type StockClient = { readonly path: string; readonly properties: Properties };
export type Variants = Readonly<Record<string, Variant>>;

/** Calls that are made together share a write of the state. A system bus allows 128 at a time. */
const CALLS_AT_ONCE = 100;

const SETTINGS: Readonly<Record<keyof SettingsView, readonly [property: string, type: string]>> = {
  host: ["Host", "s"],
  checker: ["Checker", "s"],
  timeout: ["Timeout", "t"],
  extended_timeout: ["ExtendedTimeout", "t"],
  interval: ["Interval", "t"],
  approval_delay: ["ApprovalDelay", "t"],
  approval_duration: ["ApprovalDuration", "t"],
  approved_by_default: ["ApprovedByDefault", "b"],
};

export const isFailing = ({ Enabled, LastCheckerStatus: status }: Properties): boolean =>
  Enabled === true && status !== 0 && status !== -2;

/** The properties do not tell why a client is disabled, or what its section says. */
const STATE_TESTS: Partial<Record<State, (client: Properties) => boolean>> = {
  enabled: ({ Enabled }) => Enabled === true,
  disabled: ({ Enabled }) => !Enabled,
  failing: isFailing,
  asking: ({ ApprovalPending }) => ApprovalPending === true,
};

export function plainProperties(variants: Variants): Properties {
  return Object.fromEntries(
    Object.entries(variants).map((
      [name, { value }],
    ) => [name, typeof value === "bigint" ? Number(value) : value as Value]),
  );
}

/** Makes an error from the bus one for people, with the original as its cause. */
export function inWords(cause: unknown): unknown {
  if (!(cause instanceof BusError)) return cause;
  if (cause.name === `${BUS}.Error.ServiceUnknown`) {
    return new NoServer("No Mandos server is on the system bus", { cause });
  }
  const message = cause.name === `${BUS}.Error.AccessDenied`
    ? "The system bus lets only root and the group _mandos reach the Mandos server"
    : cause.message;
  return new UserError(message, { cause });
}

export function busErrorOf(error: unknown): string | undefined {
  return error instanceof UserError && error.cause instanceof BusError
    ? error.cause.name
    : undefined;
}

function noteOn({ action }: Action, { properties: client }: StockClient): Note[] {
  const note = (kind: Note["kind"], text: string): Note[] => [
    { client: String(client.Name), kind, text },
  ];
  if (action === "enable" && !client.Enabled) {
    return note("lifted", "was disabled, perhaps on purpose: this server does not tell");
  }
  if (action === "approve" && !client.Enabled) {
    return note("disabled", "is disabled, so an approval does not unlock it");
  }
  if ((action === "approve" || action === "deny") && client.Enabled && !client.ApprovalPending) {
    return note("nobody_asking", "is not asking now");
  }
  return [];
}

export class StockServer implements Server {
  readonly stock: StockServer = this;

  constructor(readonly bus: Bus, readonly trace?: Trace) {}

  async #call(
    path: string,
    owner: string,
    member: string,
    signature: string,
    ...body: unknown[]
  ): Promise<readonly unknown[]> {
    this.trace?.(`D-Bus: ${SERVER}:${path}:${owner}.${member}(${member === "Set" ? body[1] : ""})`);
    try {
      return await answerTo(
        this.bus.call(SERVER, { path, interface: owner, member, signature }, ...body),
      );
    } catch (error) {
      if (owner === FLEET && error instanceof BusError && error.name.endsWith(".UnknownMethod")) {
        throw new UserError("The server on the bus is the Python one, which cannot do that");
      }
      throw inWords(error);
    }
  }

  /** Why it cannot do what needs the control interface. */
  inability(): Promise<unknown> {
    const older = "The running server is an older release, which cannot do that. Restart it";
    return this.configDirectory().then(() => new UserError(older), (error) => error);
  }

  async all(): Promise<StockClient[]> {
    const [clients] = await this.#call("/", SERVER, "GetAllClientsWithProperties", "");
    return Object.entries(clients as Record<string, Variants>)
      .map(([path, variants]) => ({ path, properties: plainProperties(variants) }));
  }

  async #propertiesAt(path: string): Promise<Properties> {
    const [variants] = await this.#call(path, PROPERTIES, "GetAll", "s", CLIENT).catch(() => [{}]);
    return plainProperties(variants as Variants);
  }

  /** The client called `name`, if it is at the usual path. That spares listing a large fleet. */
  async #guess(name: string): Promise<StockClient | undefined> {
    const path = objectPaths([name], () => false).get(name)!;
    const properties = await this.#propertiesAt(path);
    return properties.Name === name ? { path, properties } : undefined;
  }

  async #select(names: readonly string[], only?: State): Promise<StockClient[]> {
    const test = only === undefined ? () => true : STATE_TESTS[only];
    if (test === undefined) throw await this.inability();
    let all: StockClient[] | undefined;
    const chosen = names.length === 0 ? await this.all() : [];
    for (const name of new Set(names)) {
      const guessed = all === undefined && name !== "" ? await this.#guess(name) : undefined;
      const client = guessed ??
        (all ??= await this.all()).find(({ properties }) => properties.Name === name);
      if (client === undefined) throw notFound(name);
      chosen.push(client);
    }
    return chosen.filter(({ properties }) => test(properties));
  }

  async clients(names: readonly string[], only?: State): Promise<Properties[]> {
    return (await this.#select(names, only)).map(({ properties }) => properties);
  }

  async #perform(action: Action, path: string): Promise<unknown> {
    const set = (name: string, signature: string, value: unknown): Promise<unknown> =>
      this.#call(path, PROPERTIES, "Set", "ssv", CLIENT, name, { signature, value });
    switch (action.action) {
      case "enable":
      case "disable":
        return await set("Enabled", "b", action.action === "enable");
      case "check":
      case "stop-check":
        return await set("CheckerRunning", "b", action.action === "check");
      case "bump":
        return await set("LastCheckedOK", "s", "");
      case "approve":
      case "deny":
        return await this.#call(path, CLIENT, "Approve", "b", action.action === "approve");
      case "remove":
        return await this.#call("/", SERVER, "RemoveClient", "o", path);
      case "secret":
        return await set("Secret", "ay", Uint8Array.fromBase64(action.secret));
      case "set":
        for (const [name, value] of Object.entries(action.settings)) {
          await set(...SETTINGS[name as keyof SettingsView], value);
        }
    }
  }

  async act({ clients: names = [], only, actions }: Batch): Promise<Outcome> {
    if (actions.some(({ action }) => action === "unset")) throw await this.inability();
    const clients = await this.#select(names, only);
    const notes: Note[] = [];
    const failures: Outcome["failures"][number][] = [];
    const unsaved = new Set<string>();

    const actOn = async (client: StockClient, action: Action): Promise<void> => {
      const { path, properties } = client;
      const name = String(properties.Name);
      notes.push(...noteOn(action, client));
      await this.#perform(action, path).catch((error) => {
        if (!(error instanceof UserError)) throw error;
        if (busErrorOf(error) === NOT_SAVED) unsaved.add(error.message);
        else failures.push({ client: name, error: reasonOf(error) });
      });
      if (action.action === "enable" || action.action === "disable") {
        properties.Enabled = action.action === "enable";
      } else if (action.action === "set" && "timeout" in action.settings && properties.Enabled) {
        properties.Enabled = (await this.#propertiesAt(path)).Enabled ?? true;
        if (properties.Enabled) return;
        notes.push({ client: name, kind: "locked_out", text: "has timed out, and is locked out" });
      }
    };
    for (const action of actions) {
      const queue = clients.values();
      await Promise.all(Array.from({ length: CALLS_AT_ONCE }, async () => {
        for (const client of queue) await actOn(client, action);
      }));
    }
    const durability = { saved: unsaved.size === 0, shared: null, warnings: [...unsaved] };
    return { ...durability, count: clients.length, notes, failures };
  }

  async why(name: string): Promise<string[]> {
    const [client] = await this.#select([name]);
    return (await this.#call("/", FLEET, "Explain", "o", client!.path))[1] as string[];
  }

  async configDirectory(): Promise<string> {
    return (await this.#call("/", FLEET, "GetConfigDirectory", ""))[0] as string;
  }

  async reload(payload: string): Promise<string[]> {
    return (await this.#call("/", FLEET, "Reload", "s", payload))[0] as string[];
  }
}
