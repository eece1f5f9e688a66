/** The interfaces of the object at "/". */
import type { Client } from "../clients/client.ts";
import { decodeClients } from "../config/reload-payload.ts";
import type { Control } from "../control/control.ts";
import type { Respond } from "../control/routes.ts";
import { interfacesOf, readableProperties } from "./client-object.ts";
import { type Interface, type Method, type Signal, table } from "./interface.ts";
import { BusError, FLEET, OBJECT_MANAGER, OLD_SERVER, SERVER } from "./names.ts";
import type { ObjectPaths } from "./object-paths.ts";
import { tunnel } from "./tunnel.ts";

/** What the bus objects need of the server. */
export type Server = {
  readonly control: Control;
  readonly respond: Respond;
  readonly paths: ObjectPaths;
};

function clientAt({ paths }: Server, path: unknown): Client {
  const client = paths.at(path as string);
  if (client === undefined) throw new BusError("UnknownObject", `There is no client at ${path}`);
  return client;
}

function* eachClient(
  { control, paths }: Server,
  describe: typeof interfacesOf | typeof readableProperties,
): Generator<unknown> {
  for (const client of control.backend.registry.all()) {
    yield [paths.of(client), describe({ client, control, paths })];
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

export const FLEET_SIGNALS = { RequestsChanged: { args: {} } } as const;

const SERVER_INTERFACE: Interface<Server> = {
  name: SERVER,
  signals: SERVER_SIGNALS,
  methods: table<Method<Server>>({
    GetAllClients: {
      results: { _paths: "ao" },
      deprecated: true,
      list: ({ control, paths }) =>
        control.backend.registry.all().map((client) => paths.of(client)),
    },
    GetAllClientsWithProperties: {
      results: { _clients: "a{oa{sv}}" },
      deprecated: true,
      list: (server) => eachClient(server, readableProperties),
    },
    RemoveClient: {
      args: { object_path: "o" },
      effect: "persistent",
      run: (server, { args, actor }) =>
        server.control.perform(clientAt(server, args[0]), { action: "remove" }, actor),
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
  signals: FLEET_SIGNALS,
  methods: table<Method<Server>>({
    Explain: {
      args: { object_path: "o" },
      results: { would_unlock: "b", lines: "as" },
      run(server, { args }): unknown[] {
        const { wouldUnlock, lines } = server.control.why(clientAt(server, args[0]).name);
        return [wouldUnlock, lines];
      },
    },
    GetConfigDirectory: {
      results: { directory: "s" },
      run: ({ control }) => [control.identity.configdir],
    },
    Reload: {
      args: { clients: "s" },
      results: { changes: "as" },
      effect: "persistent",
      run({ control }, { args, actor }): unknown[] {
        const fleet = { clients: decodeClients(args[0] as string), hasMainFile: true, skipped: [] };
        return [control.backend.loader.reload(fleet, actor)];
      },
    },
    Request: {
      args: { method: "s", path: "s", body: "ay" },
      results: { status: "q", body: "s" },
      answer: tunnel,
    },
  }),
};

export const SERVER_OBJECT: readonly Interface<Server>[] = [
  MANAGER_INTERFACE,
  SERVER_INTERFACE,
  { ...SERVER_INTERFACE, name: OLD_SERVER, deprecated: true },
  FLEET_INTERFACE,
];
