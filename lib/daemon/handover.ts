/**
 * Makes the state directory, and hands it to the daemon's user. Other users may be able to change
 * its path meanwhile, so root acts only inside a directory that it has entered and then checked.
 */
import { dirname, join } from "node:path";
import { UserError } from "../base/errors.ts";
import type { Warn } from "../config/problem.ts";
import { entryAt, follow } from "../system/paths.ts";
import { shellCommand } from "../system/spawn.ts";
import type { Account } from "./host.ts";

const OUR_FILE = /^(clients\.(json|pickle)|audit\.jsonl)(\.[\w-]+)*$/;
const OUR_SOCKET = /^(control|console)$/;

/**
 * Takes the owner, a path with no link in it, the number of entries, and the names of those to hand
 * over. Deno has no `openat`, but a shell has a working directory of its own.
 */
const HAND_OVER = `PATH=/usr/bin:/bin:$PATH
owner=$1 rest=\${2#/}/ count=$3 here=
shift 3
while [ -n "$rest" ]; do
  name=\${rest%%/*} rest=\${rest#*/}
  [ -n "$rest" ] && mode=755 || mode=700
  [ -e "$name" ] || mkdir -m $mode "./$name"
  here=$here/$name
  cd -P "./$name" && [ "$PWD" = "$here" ] || exit 1
done
[ -O . ] && [ $(ls -A | wc -l) = "$count" ] && chown -h "$owner" "$@" .`;

type Contents = { readonly count: number; readonly files: readonly string[] };

/** What is in a directory that root has made for our state. Undefined if it is any other. */
function adoptable(path: string): Contents | undefined {
  const entry = entryAt(path);
  if (Deno.uid() !== 0 || !entry?.isDirectory) return undefined;
  if (entry.uid !== 0 || (entry.mode! & 0o022) !== 0) return undefined;
  const entries = [...Deno.readDirSync(path)];
  const files = entries.filter(({ name, isFile }) => isFile && OUR_FILE.test(name));
  // A file system of its own has a lost+found, and a server that crashed leaves its sockets.
  const harmless = entries.filter(({ name, isDirectory }) =>
    isDirectory
      ? name === "lost+found"
      : OUR_SOCKET.test(name) && entryAt(join(path, name))?.isSocket
  );
  if (files.length + harmless.length < entries.length) return undefined;
  return { count: entries.length, files: files.map(({ name }) => name) };
}

/**
 * Makes the state directory if it is missing. One that root has made for the purpose, holding
 * nothing but our files, is handed to the daemon's account. Any other is left as it is, and the
 * first attempt to save says what is wrong with it.
 */
export async function prepareStateDirectory(
  path: string,
  { name, uid, gid }: Account,
  warn: Warn,
): Promise<void> {
  if (Deno.uid() !== 0) {
    await Deno.mkdir(dirname(path), { recursive: true, mode: 0o755 }).catch(() => {});
    return await Deno.mkdir(path, { mode: 0o700 }).catch(() => {});
  }
  const { real, foreignLink } = follow(path);
  const entry = entryAt(real);
  if (entry?.uid === uid) return;
  if (foreignLink !== undefined) {
    throw new UserError(
      `Cannot use the state directory ${path}: ${foreignLink} is a symbolic link that another ` +
        `user can change, and it does not lead to a directory of ${name}. Give the real path.`,
    );
  }
  if (entryAt(path)?.isSymlink) {
    return warn(`${path} is a symbolic link, so ${real} is not handed over to ${name}`);
  }
  const contents = entry === undefined ? { count: 0, files: [] } : adoptable(real);
  if (contents === undefined) return;
  const args = ["sh", `${uid}:${gid}`, real, `${contents.count}`, ...contents.files];
  await shellCommand(HAND_OVER, args, { env: {} }).output();
}

/** Whether a server started by this user could write in `path`, which exists. */
export async function couldSaveIn(path: string, { uid, gid }: Account): Promise<boolean> {
  const user = Deno.uid() === 0 ? { uid, gid } : {};
  const handed = adoptable(path) !== undefined && follow(path).foreignLink === undefined;
  const test = handed ? '[ -x "${0%/*}/" ]' : '[ -w "$0" ] && [ -x "$0" ]';
  return (await shellCommand(test, [path], { env: {}, ...user }).output()).success;
}
