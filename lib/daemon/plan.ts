/**
 * The messages between the two threads. The main thread reads the configuration and changes user;
 * the worker, which has narrow permissions, is the server.
 */
import type { Fleet } from "../config/clients-conf.ts";
import type { ServerSettings } from "../config/server-conf.ts";
import type { Level } from "../system/log.ts";
import type { Host } from "./host.ts";
import type { ClientBatch } from "./client-batches.ts";

export type Plan = {
  readonly settings: ServerSettings;
  readonly fleet: Fleet;
  readonly host: Host;
  /** Where the worker may bind the socket from which it notifies systemd. */
  readonly datagramPath: string;
  /** For the log, which is not open until root has been given up. */
  readonly warnings: readonly string[];
};

/** Queues a log message until the log is open. */
export type DeferredLog = (level: Level, message: string) => void;

export type ToWorker =
  /** The plan's fleet comes without its clients, which are sent ahead of it. */
  | { readonly type: "clients"; readonly batch: ClientBatch }
  | { readonly type: "prepare"; readonly plan: Plan; readonly spawns: MessagePort }
  | { readonly type: "serve"; readonly warnings: readonly string[] }
  | { readonly type: "stop" };

export type FromWorker =
  /** The worker has all that needs root, and has read nothing from the network. */
  | { readonly type: "prepared" }
  | { readonly type: "serving" }
  | { readonly type: "ended"; readonly status: number; readonly error?: string };
