/** The words for who did something, and for why a client is locked out. */
import type { Actor } from "./events.ts";
import { isTimeOut, type LockOut } from "./locks.ts";

export function actorPhrase({ kind, uid, user, server }: Actor): string {
  const who = user ?? (uid === undefined ? undefined : `uid ${uid}`);
  const where = server === undefined ? "" : ` on ${server}`;
  if (kind === "config") return `the configuration${who ? ` (reloaded by ${who})` : ""}${where}`;
  if (kind === "cluster" && who === undefined) return `the server ${server ?? "that saw it"}`;
  return `an operator${who ? ` (${who})` : ""}${where}`;
}

/** Why a client is locked out, as in "timed out on keys2". */
export function causePhrase({ cause, uid, user, server }: Omit<LockOut, "since">): string {
  switch (cause) {
    case "timeout":
      return `timed out${server === undefined ? "" : ` on ${server}`}`;
    case "downtime":
      return `timed out while ${server ?? "the server"} was down`;
    case "operator":
    case "config":
      return `disabled by ${actorPhrase({ kind: cause, uid, user, server })}`;
    case "imported":
      return "disabled on the Python server";
  }
}

/** The same as a sentence, as in "it timed out on keys2". */
export function causeSentence(lockOut: LockOut): string {
  return `it ${isTimeOut(lockOut) ? "" : "was "}${causePhrase(lockOut)}`;
}
