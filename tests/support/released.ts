/** The first release, built from the history, to test and measure beside. */
import { join } from "node:path";
import { CACHE, exists, ROOT, run } from "../../packaging/tools.ts";

const COMMIT = "5b3f41a";
const TREE = join(CACHE, `release-${COMMIT}`);
export const RELEASED = join(TREE, "dist/mandos");

export async function ensureReleased() {
  if (exists(RELEASED)) return;
  await Deno.mkdir(TREE, { recursive: true });
  await run(
    ["sh", "-ec", 'git archive "$0" | tar -xC "$1"; ln -sfn .. "$1/.cache"', COMMIT, TREE],
    { cwd: ROOT },
  );
  await run([Deno.execPath(), "task", "compile"], { cwd: TREE });
}
