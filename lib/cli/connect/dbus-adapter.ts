/**
 * The Python server's D-Bus interface, adapted to the shapes of our control API. Our first release
 * has that interface too, and adds three methods of `Fleet1`.
 */
import { reasonOf, UserError } from "../../base/errors.ts";
import type { Action, Batch, ClientView, Note, Outcome } from "../../control/api.ts";
import type { SettingsView, State } from "../../control/api.ts";
import type { Bus } from "../../dbus/bus.ts";
import type { Variant } from "../../dbus/encode.ts";
import { BUS, BusError, CLIENT, FLEET, NOT_SAVED, PROPERTIES, SERVER } from "../../dbus/names.ts";
import { objectPaths } from "../../dbus/object-paths.ts";
import { answerTo, NoServer, notFound, type ServerHandle, type Trace } from "./server.ts";

/** An object's D-Bus properties, by name. */
export type Variants = Record<string, Variant>;
type ClientAtPath = { readonly path: string; client: ClientView };

/** Concurrent calls share one write of the state. A system bus allows 128 at a time. */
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

/** The properties do not tell why a client is disabled, or what it overrides. */
const STATE_TESTS: Partial<Record<State, (client: ClientView) => boolean>> = {
  enabled: ({ enabled }) => enabled,
  disabled: ({ enabled }) => !enabled,
  failing: ({ failing }) => failing,
  asking: ({ asking }) => asking > 0,
};

/** The `LastCheckerStatus` of a client whose checker has not run yet. */
const NOT_CHECKED = -2;

/** The fields that no property stands for are left empty. */
export function viewOf(properties: Variants): ClientView {
  const text = (name: string): string => String(properties[name]?.value ?? "");
  const number = (name: string): number => Number(properties[name]?.value);
  const flag = (name: string): boolean => properties[name]?.value === true;
  const time = (name: string): string | null => text(name) === "" ? null : `${text(name)}Z`;
  const status = number("LastCheckerStatus");
  return {
    name: text("Name"),
    key_id: text("KeyID"),
    fingerprint: text("Fingerprint"),
    host: text("Host"),
    checker: text("Checker"),
    timeout: number("Timeout"),
    extended_timeout: number("ExtendedTimeout"),
    interval: number("Interval"),
    approval_delay: number("ApprovalDelay"),
    approval_duration: number("ApprovalDuration"),
    approved_by_default: flag("ApprovedByDefault"),
    enabled: flag("Enabled"),
    failing: flag("Enabled") && status !== 0 && status !== NOT_CHECKED,
    asking: flag("ApprovalPending") ? 1 : 0,
    checker_running: flag("CheckerRunning"),
    last_checker_status: status,
    created: time("Created") ?? "",
    expires: time("Expires"),
    last_enabled: time("LastEnabled"),
    last_checked_ok: time("LastCheckedOK"),
    last_approval_request: time("LastApprovalRequest"),
    lock_out: null,
    locks: [],
    seen: status === 0,
    overrides: [],
    finding: null,
    last_unlock: null,
  };
}

/** Turns an error from the bus into a UserError, with the original as its cause. */
export function asUserError(cause: unknown): unknown {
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

function noteOn({ action }: Action, client: ClientView): Note[] {
  const note = (kind: Note["kind"], text: string): Note[] => [{ client: client.name, kind, text }];
  if (action === "enable" && !client.enabled) {
    return note("lifted", "was disabled, perhaps on purpose: this server does not tell");
  }
  if (action === "approve" && !client.enabled) {
    return note("disabled", "is disabled, so an approval does not unlock it");
  }
  if ((action === "approve" || action === "deny") && client.enabled && !client.asking) {
    return note("nobody_asking", "is not asking now");
  }
  return [];
}

export class DbusAdapter implements ServerHandle {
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
      throw asUserError(error);
    }
  }

  async requireControl(): Promise<never> {
    await this.configDirectory(); // On the Python server this throws, and says so.
    throw new UserError("The running server is an older release, which cannot do that. Restart it");
  }

  /** The properties of every client, by its object path. */
  async allProperties(): Promise<Map<string, Variants>> {
    const [clients] = await this.#call("/", SERVER, "GetAllClientsWithProperties", "");
    return new Map(Object.entries(clients as Record<string, Variants>));
  }

  async #all(): Promise<ClientAtPath[]> {
    return [...await this.allProperties()].map(([path, each]) => ({ path, client: viewOf(each) }));
  }

  #clientAt(path: string): Promise<ClientView | undefined> {
    return this.#call(path, PROPERTIES, "GetAll", "s", CLIENT)
      .then(([properties]) => viewOf(properties as Variants), () => undefined);
  }

  /** The client called `name`, if it is at the usual path. That spares listing a large fleet. */
  async #guess(name: string): Promise<ClientAtPath | undefined> {
    const path = objectPaths([name], () => false).get(name)!;
    const client = await this.#clientAt(path);
    return client?.name === name ? { path, client } : undefined;
  }

  async #select(names: readonly string[], only?: State): Promise<ClientAtPath[]> {
    const test = only === undefined ? () => true : STATE_TESTS[only] ?? await this.requireControl();
    let all: ClientAtPath[] | undefined;
    const chosen = names.length === 0 ? await this.#all() : [];
    for (const name of new Set(names)) {
      const guessed = all === undefined && name !== "" ? await this.#guess(name) : undefined;
      const found = guessed ??
        (all ??= await this.#all()).find(({ client }) => client.name === name);
      if (found === undefined) throw notFound(name);
      chosen.push(found);
    }
    return chosen.filter(({ client }) => test(client));
  }

  async clients(names: readonly string[], only?: State): Promise<ClientView[]> {
    return (await this.#select(names, only)).map(({ client }) => client);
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
    if (actions.some(({ action }) => action === "unset")) await this.requireControl();
    const clients = await this.#select(names, only);
    const notes: Note[] = [];
    const failures: Outcome["failures"][number][] = [];
    const unsaved = new Set<string>();

    const actOn = async (target: ClientAtPath, action: Action): Promise<void> => {
      const { path, client, client: { name } } = target;
      notes.push(...noteOn(action, client));
      await this.#perform(action, path).catch((error) => {
        if (!(error instanceof UserError)) throw error;
        if (busErrorOf(error) === NOT_SAVED) unsaved.add(error.message);
        else failures.push({ client: name, error: reasonOf(error) });
      });
      if (action.action === "enable" || action.action === "disable") {
        target.client = { ...client, enabled: action.action === "enable" };
      } else if (action.action === "set" && "timeout" in action.settings && client.enabled) {
        target.client = { ...client, enabled: (await this.#clientAt(path))?.enabled ?? true };
        if (target.client.enabled) return;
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

  async reloadOverBus(payload: string): Promise<string[]> {
    return (await this.#call("/", FLEET, "Reload", "s", payload))[0] as string[];
  }
}
