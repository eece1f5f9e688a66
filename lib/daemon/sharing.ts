/** Joins the server to a cluster, if it is to have one. */
import type { Sharing } from "../cluster/sharing.ts";
import type { ServerParts } from "./parts.ts";
import type { Plan } from "./plan.ts";

/** Called once the clients are restored. Nobody is served until it resolves. */
export type Join = (parts: ServerParts) => Promise<Sharing>;

/** Loads modules while the server is still root. */
export async function prepareSharing({ settings: { etcd } }: Plan): Promise<Join | undefined> {
  if (etcd === undefined) return undefined;
  const { checkCredentials, join } = await import("../cluster/cluster.ts");
  checkCredentials(etcd);
  return (parts) => join(etcd, parts);
}
