/** A running server, ours or the Python one, as the tools reach it over the system bus. */
import { objectPaths } from "../dbus/object-paths.ts";
import { Bus } from "../dbus/bus.ts";
import type { Variant } from "../dbus/encode.ts";
import { BUS, BusError, CLIENT, FLEET, PROPERTIES, SERVER } from "../dbus/names.ts";
import { reasonOf, UserError } from "../base/errors.ts";
import { atMost } from "../system/clock.ts";
import { MINUTE } from "../base/time.ts";

export type Value = string | number | boolean;
export type Properties = Record<string, Value>;
export type RemoteClient = { readonly path: string; readonly properties: Properties };

export type Variants = Readonly<Record<string, Variant>>;

export function plainProperties(variants: Variants): Properties {
  return Object.fromEntries(
    Object.entries(variants).map((
      [name, { value }],
    ) => [name, typeof value === "bigint" ? Number(value) : value as Value]),
  );
}

const ADVICE: ReadonlyMap<string, string> = new Map([
  [
    `${BUS}.Error.ServiceUnknown`,
    "No Mandos server is on the system bus. Is it running, and without --no-dbus?",
  ],
  [
    `${BUS}.Error.AccessDenied`,
    "The system bus lets only root and the group _mandos reach the Mandos server",
  ],
]);

export class Remote {
  private constructor(readonly bus: Bus, readonly trace?: (line: string) => void) {}

  static async connect(trace?: (line: string) => void): Promise<Remote> {
    try {
      return new Remote(await Bus.connect(), trace);
    } catch (error) {
      throw new UserError(`Could not connect to the system bus: ${reasonOf(error)}`);
    }
  }

  async #call(
    path: string,
    owner: string,
    member: string,
    signature: string,
    ...body: unknown[]
  ): Promise<readonly unknown[]> {
    // Only the name of a property is shown: a value may be a secret.
    this.trace?.(`D-Bus: ${SERVER}:${path}:${owner}.${member}(${member === "Set" ? body[1] : ""})`);
    try {
      const answer = await atMost(
        MINUTE,
        this.bus.call(SERVER, { path, interface: owner, member, signature }, ...body),
      );
      if (answer !== undefined) return answer;
    } catch (error) {
      if (!(error instanceof BusError)) throw error;
      if (owner === FLEET && error.name.endsWith(".UnknownMethod")) {
        throw new UserError("The server on the bus is the Python one, which cannot do that");
      }
      throw new UserError(ADVICE.get(error.name) ?? error.message);
    }
    throw new UserError("The Mandos server did not answer within a minute");
  }

  async clients(): Promise<RemoteClient[]> {
    const [clients] = await this.#call("/", SERVER, "GetAllClientsWithProperties", "");
    return Object.entries(clients as Record<string, Variants>)
      .map(([path, variants]) => ({ path, properties: plainProperties(variants) }));
  }

  /** The client called `name`, if it is at the usual path. That spares listing a large fleet. */
  async guess(name: string): Promise<RemoteClient | undefined> {
    const path = objectPaths([name], () => false).get(name)!;
    const [variants] = await this.#call(path, PROPERTIES, "GetAll", "s", CLIENT).catch(() => [{}]);
    const properties = plainProperties(variants as Variants);
    return properties.Name === name ? { path, properties } : undefined;
  }

  async set(path: string, name: string, signature: string, value: unknown): Promise<void> {
    await this.#call(path, PROPERTIES, "Set", "ssv", CLIENT, name, { signature, value });
  }

  async approve(path: string, approved: boolean): Promise<void> {
    await this.#call(path, CLIENT, "Approve", "b", approved);
  }

  async remove(path: string): Promise<void> {
    await this.#call("/", SERVER, "RemoveClient", "o", path);
  }

  async explain(path: string): Promise<string[]> {
    return (await this.#call("/", FLEET, "Explain", "o", path))[1] as string[];
  }

  async configDirectory(): Promise<string> {
    return (await this.#call("/", FLEET, "GetConfigDirectory", ""))[0] as string;
  }

  async reload(payload: string): Promise<string[]> {
    return (await this.#call("/", FLEET, "Reload", "s", payload))[0] as string[];
  }
}
