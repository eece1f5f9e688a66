/** Resolves symbolic links, and notices those that a user other than root controls. */
import { dirname, join, resolve } from "node:path";
import { attempt } from "../base/attempt.ts";

const MAX_LINKS = 40;
const STICKY = 0o1000;

/** What is at `path` itself, if that can be seen. */
export function entryAt(path: string): Deno.FileInfo | undefined {
  return attempt(() => Deno.lstatSync(path));
}

/** Whether only root can move or replace what root has put in `directory`. */
export function isRootControlled(directory: string): boolean {
  const { uid, mode } = Deno.statSync(directory);
  return uid === 0 && ((mode! & 0o022) === 0 || (mode! & STICKY) !== 0);
}

type ResolvedPath = {
  /** Where the path leads. The end of it need not exist. */
  readonly real: string;
  /** A link on the way that somebody other than root made, or could have moved there. */
  readonly foreignLink?: string;
};

/** `path` is absolute. */
export function follow(path: string, linksLeft: number = MAX_LINKS): ResolvedPath {
  if (path === "/") return { real: path };
  const above = follow(dirname(path), linksLeft);
  const real = join(above.real, path.slice(dirname(path).length));
  const entry = entryAt(real);
  if (!entry?.isSymlink || linksLeft === 0) return { ...above, real };
  const fixed = entry.uid === 0 && isRootControlled(above.real);
  const beyond = follow(resolve(above.real, Deno.readLinkSync(real)), linksLeft - 1);
  return { ...beyond, foreignLink: above.foreignLink ?? (fixed ? beyond.foreignLink : real) };
}
