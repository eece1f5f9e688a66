/** The parts of the running server that the endpoints and the cluster use. */
import type { Checkers } from "../checker/checkers.ts";
import type { Scheduler } from "../checker/scheduler.ts";
import type { Registry } from "../clients/registry.ts";
import type { ServerSettings } from "../config/server-conf.ts";
import type { ObjectPaths } from "../dbus/object-paths.ts";
import type { FleetLoader } from "../state/fleet-loader.ts";
import type { Store } from "../state/store.ts";
import type { Log } from "../system/log.ts";
import type { Reporting } from "./reporting.ts";

export type ServerParts = {
  readonly settings: ServerSettings;
  readonly registry: Registry;
  readonly paths: ObjectPaths;
  readonly loader: FleetLoader;
  readonly store: Store;
  readonly checkers: Checkers;
  readonly scheduler: Scheduler;
  readonly reporting: Reporting;
  readonly log: Log;
};

/** The port on which machines ask for their secrets. */
export type UnlockPort = {
  readonly address: string;
  readonly port: number;
  /** Open connections that do not wait for approval. */
  connections(): number;
  /** The interfaces on which it is announced. Undefined with Zeroconf off. */
  links(): readonly string[] | undefined;
};
