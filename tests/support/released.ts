/** Earlier releases, built from the history, to test and measure beside. */
import { join } from "node:path";
import { attempt, CACHE, exists, ROOT, run } from "../../packaging/tools.ts";

const COMMITS = { "2.0.0": "5b3f41a", "2.1.0": "be3ec2d" };
const treeOf = (version) => join(CACHE, `release-${COMMITS[version]}`);

export const released = (version) => join(treeOf(version), "dist/mandos");
/** The first release. */
export const RELEASED = released("2.0.0");

export async function ensureReleased(version = "2.0.0") {
  if (exists(released(version))) return;
  const [commit, tree] = [COMMITS[version], treeOf(version)];
  await Deno.mkdir(tree, { recursive: true });
  await run(
    ["sh", "-ec", 'git archive "$0" | tar -xC "$1"; ln -sfn .. "$1/.cache"', commit, tree],
    { cwd: ROOT },
  );
  await run([Deno.execPath(), "task", "compile"], { cwd: tree });
}

/** A copy of the source without its history cannot build a release, and skips the tests of it. */
export async function ensureReleasedIfPossible(version) {
  const found = await attempt(["git", "cat-file", "-e", COMMITS[version]], { cwd: ROOT })
    .catch(() => {});
  if (found?.code === 0) await ensureReleased(version);
}
