/** Joins the server to a cluster, if it is to have one. */
import type { Sharing } from "../cluster/sharing.ts";
import type { Parts } from "./parts.ts";
import type { Note, Plan } from "./plan.ts";

/** Called once the clients are restored. Nobody is served until it resolves. */
export type Join = (parts: Parts) => Promise<Sharing>;

/** Loads modules while the server is still root. */
export function prepareSharing(_plan: Plan, _note: Note): Promise<Join | undefined> {
  return Promise.resolve(undefined);
}
