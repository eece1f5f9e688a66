/** Checks a path that the server names, since a compromised one could have root send it any file. */
import { dirname } from "node:path";

const STICKY = 0o1000;

/** Whether only root and the caller can decide what is in `directory`, which has no link in it. */
export function isTrustworthy(directory: string, isAncestor: boolean = false): boolean {
  const { uid, mode } = Deno.statSync(directory);
  const closed = (mode! & 0o022) === 0 || (isAncestor && (mode! & STICKY) !== 0);
  return closed && (uid === 0 || uid === Deno.uid()) &&
    (directory === "/" || isTrustworthy(dirname(directory), true));
}
