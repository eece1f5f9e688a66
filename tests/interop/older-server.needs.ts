import { attempt, ROOT } from "../../packaging/tools.ts";
import { ensureReleased } from "../support/released.ts";

// A copy of the source without its history cannot build the first release, and skips the test.
const found = await attempt(["git", "cat-file", "-e", "5b3f41a"], { cwd: ROOT }).catch(() => {});
if (found?.code === 0) await ensureReleased();
