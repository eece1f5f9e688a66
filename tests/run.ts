/**
 * `deno task test [--no-build] [PATH...]`: the unit tests, then each file under tests/interop in a
 * sandbox of its own, against a fresh dist/mandos.
 */
import { join, relative, resolve } from "node:path";
import { compileForHost } from "../packaging/compile.ts";
import { attempt, ROOT } from "../packaging/tools.ts";
import { ensurePeers } from "./support/peers.ts";

/** These have tasks of their own. */
const SLOW = /^tests\/(boot|bench|package)\//;

function* testFiles(path) {
  if (!Deno.statSync(path).isDirectory) {
    if (path.endsWith(".test.ts")) yield relative(ROOT, path);
    return;
  }
  for (const { name } of Deno.readDirSync(path)) yield* testFiles(join(path, name));
}

const named = Deno.args.filter((arg) => !arg.startsWith("--")).map((path) => resolve(path));
const files = named.length > 0
  ? named.flatMap((path) => [...testFiles(path)])
  : [...testFiles(join(ROOT, "tests"))].filter((file) => !SLOW.test(file));
const sandboxed = (file) => file.startsWith("tests/interop/") || SLOW.test(file);
const denoTest = [Deno.execPath(), "test", "-A", "--no-check"];

await ensurePeers();
if (files.some(sandboxed) && !Deno.args.includes("--no-build")) await compileForHost();

const unit = files.filter((file) => !sandboxed(file));
const jobs = [
  ...(unit.length > 0 ? [[...denoTest, ...unit]] : []),
  ...files.filter(sandboxed).sort().map((file) => ["tests/support/sandbox.sh", ...denoTest, file]),
];
const totals = { passed: 0, failed: 0, ignored: 0 };

async function work() {
  for (let job; (job = jobs.shift());) {
    const { code, stdout, stderr } = await attempt(job, { cwd: ROOT, env: { NO_COLOR: "1" } });
    console.log(stdout + stderr);
    const summary = stdout.match(/^(ok|FAILED) \|.*/m)?.[0] ?? "";
    const count = (word) => Number(summary.match(new RegExp(`(\\d+) ${word}`))?.[1] ?? 0);
    totals.passed += count("passed");
    totals.ignored += count("ignored");
    totals.failed += code === 0 ? 0 : Math.max(count("failed"), 1);
  }
}
await Promise.all([work(), work()]);

console.log(`${totals.passed} passed, ${totals.failed} failed, ${totals.ignored} skipped`);
Deno.exit(totals.failed === 0 && totals.passed > 0 ? 0 : 1);
