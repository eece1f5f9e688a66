/** The console's directory belongs to its user, whom root must not trust. */
import { dirname } from "node:path";
import process from "node:process";
import { reasonOf, UserError } from "../../base/errors.ts";

/** The file at `path`. It throws if the way there has a link that root does not own. */
function lookAsRoot(path: string): Deno.FileInfo {
  if (path !== "/") lookAsRoot(dirname(path));
  const info = Deno.lstatSync(path);
  if (!info.isSymlink) return info;
  if (info.uid !== 0) throw new Error(`${path} is a link that does not belong to root`);
  return Deno.statSync(path);
}

function look(path: string, create: boolean): Deno.FileInfo {
  try {
    return Deno.uid() === 0 ? lookAsRoot(path) : Deno.statSync(path);
  } catch (error) {
    if (!create || !(error instanceof Deno.errors.NotFound)) throw error;
    Deno.mkdirSync(dirname(path), { recursive: true, mode: 0o755 });
    Deno.mkdirSync(path, { recursive: true, mode: 0o700 });
    return look(path, false);
  }
}

/**
 * Root changes to the directory's owner for good, before it opens anything in it. So the files that
 * it writes belong to the console, and a link there gives that user no access that it lacks.
 */
export function enterDirectory(path: string, create: boolean): void {
  try {
    const { isDirectory, uid, gid, mode } = look(path, create);
    if (!isDirectory) throw new Error("it is not a directory");
    if (mode! & 0o022) throw new Error("others may write in it, and so let themselves in");
    if (Deno.uid() !== 0 || uid === 0) return;
    process.setgid!(gid!);
    process.setuid!(uid!);
  } catch (error) {
    const advice = error instanceof Deno.errors.NotFound
      ? ". The console has not run with it yet, so check --statedir."
      : "";
    throw new UserError(`Cannot use the state directory ${path}: ${reasonOf(error)}${advice}`);
  }
}
