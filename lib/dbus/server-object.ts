/** The interfaces of the object at "/". */
import type { Client } from "../clients/client.ts";
import type { Actor } from "../clients/events.ts";
import type { Registry } from "../clients/registry.ts";
import { explain } from "../report/explain.ts";
import { type Checks, interfacesOf, readableProperties } from "./client-object.ts";
import { type Interface, type Method, type Signal, table } from "./interface.ts";
import { BusError, FLEET, OBJECT_MANAGER, OLD_SERVER, SERVER } from "./names.ts";
import type { ObjectPaths } from "./object-paths.ts";

/** What the bus objects need of the server. */
export type Server = {
  readonly registry: Registry;
  readonly checks: Checks;
  readonly paths: ObjectPaths;
  readonly configdir: string;
  /** Applies a client configuration from `mandos-ctl --reload`, and says what changed. */
  reload(payload: string, actor: Actor): readonly string[];
  /** Resolves once every lock-out and operator's change so far is on disk. */
  save(): Promise<void>;
};

function clientAt({ paths }: Server, path: unknown): Client {
  const client = paths.at(path as string);
  if (client === undefined) throw new BusError("UnknownObject", `There is no client at ${path}`);
  return client;
}

function* eachClient(
  { registry, checks, paths }: Server,
  describe: typeof interfacesOf | typeof readableProperties,
): Generator<unknown> {
  for (const client of registry.all()) {
    yield [paths.of(client), describe({ client, registry, checks, paths })];
  }
}

export const SERVER_SIGNALS = {
  ClientAdded: { args: { objpath: "o" } },
  ClientNotFound: { args: { key_id: "s", address: "s" } },
  ClientRemoved: { args: { objpath: "o", name: "s" }, deprecated: true },
} as const satisfies Record<string, Signal>;

export const MANAGER_SIGNALS = {
  InterfacesAdded: { args: { object_path: "o", interfaces_and_properties: "a{sa{sv}}" } },
  InterfacesRemoved: { args: { object_path: "o", interfaces: "as" } },
} as const satisfies Record<string, Signal>;

const SERVER_INTERFACE: Interface<Server> = {
  name: SERVER,
  signals: SERVER_SIGNALS,
  methods: table<Method<Server>>({
    GetAllClients: {
      results: { _paths: "ao" },
      deprecated: true,
      list: ({ registry, paths }) => registry.all().map((client) => paths.of(client)),
    },
    GetAllClientsWithProperties: {
      results: { _clients: "a{oa{sv}}" },
      deprecated: true,
      list: (server) => eachClient(server, readableProperties),
    },
    RemoveClient: {
      args: { object_path: "o" },
      acts: "lasts",
      run: (server, { args, actor }) => server.registry.remove(clientAt(server, args[0]), actor),
    },
  }),
};

const MANAGER_INTERFACE: Interface<Server> = {
  name: OBJECT_MANAGER,
  signals: MANAGER_SIGNALS,
  methods: table<Method<Server>>({
    GetManagedObjects: {
      results: { objpath_interfaces_and_properties: "a{oa{sa{sv}}}" },
      list: (server) => eachClient(server, interfacesOf),
    },
  }),
};

const FLEET_INTERFACE: Interface<Server> = {
  name: FLEET,
  methods: table<Method<Server>>({
    Explain: {
      args: { object_path: "o" },
      results: { would_unlock: "b", lines: "as" },
      run(server, { args }): unknown[] {
        const { wouldUnlock, lines } = explain(clientAt(server, args[0]), server.registry);
        return [wouldUnlock, lines];
      },
    },
    GetConfigDirectory: { results: { directory: "s" }, run: ({ configdir }) => [configdir] },
    Reload: {
      args: { clients: "s" },
      results: { changes: "as" },
      acts: "lasts",
      run: (server, { args, actor }) => [server.reload(args[0] as string, actor)],
    },
  }),
};

export const SERVER_OBJECT: readonly Interface<Server>[] = [
  MANAGER_INTERFACE,
  SERVER_INTERFACE,
  { ...SERVER_INTERFACE, name: OLD_SERVER, deprecated: true },
  FLEET_INTERFACE,
];
