/** What the rest of the server sees of a cluster. It is only types, so it loads nothing. */
import type { Actor, Request } from "../clients/events.ts";

/** A connection that waits on another server. */
export type RemoteRequest = Request & { readonly keyId: string; readonly server: string };

export type ServerStatus = {
  readonly name: string;
  readonly self: boolean;
  /** On this server's wall clock. Absent if it has not been heard since this one started. */
  readonly lastHeard?: number;
  /** Whether it has the same clients as this server. */
  readonly sameConfig: boolean;
  /** It runs release 2.1.0, with which not everything is shared. */
  readonly older: boolean;
};

export type ClusterStatus = {
  readonly inTouch: boolean;
  /** It is out of touch, and `etcd_required` forbids serving then. */
  readonly refusing: boolean;
  /** Why it is out of touch. */
  readonly fault?: string;
  /** Changes that etcd does not have yet. */
  readonly unshared: number;
  readonly servers: readonly ServerStatus[];
  /** About how much of etcd's history is the servers'. Absent until it has been measured. */
  readonly historyBytes?: number;
  /** Says that nothing keeps that history small, and what to do. */
  readonly historyWarning?: string;
};

export type Sharing = {
  /** Resolves to true once etcd has every change so far, or to false if it stops taking them. */
  shared(): Promise<boolean>;
  requests(): readonly RemoteRequest[];
  /** Answers one of `requests`. False if there is no such one. Throws if etcd cannot be told. */
  answer(id: string, approved: boolean, actor: Actor): Promise<boolean>;
  status(): ClusterStatus;
  /** Calls `listener` whenever `requests` has changed. */
  onRequests(listener: () => void): void;
  stop(): Promise<void>;
};
