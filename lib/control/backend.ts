/** What the control interface needs of the running server. */
import { UserError } from "../base/errors.ts";
import type { Client } from "../clients/client.ts";
import type { Listener } from "../clients/events.ts";
import type { Registry } from "../clients/registry.ts";
import type { Sharing } from "../cluster/sharing.ts";
import type { FleetLoader } from "../state/fleet-loader.ts";
import type { Store } from "../state/store.ts";
import type { ServerIdentity, Status } from "./api.ts";

export type Backend = {
  readonly registry: Registry;
  readonly loader: FleetLoader;
  readonly store: Store;
  readonly checks: { checkNow(client: Client): void; stopCheck(client: Client): void };
  readonly sharing?: Sharing;
  /** Whether its checks are the SSH proof. */
  proves(client: Client): boolean;
  /** The fleet's events, with floods summarised. */
  listen(listener: Listener): void;
  identity(): Omit<ServerIdentity, "version" | "instance">;
  listening(): Pick<Status, "address" | "port" | "links">;
};

/** A call that is refused, and has changed nothing. Any other UserError counts as a 400. */
export class Refused extends UserError {
  constructor(readonly status: number, message: string) {
    super(message);
  }
}
