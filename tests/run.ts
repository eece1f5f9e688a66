/**
 * `deno task test [--no-build] [PATH...]`: the unit tests, then each file under tests/interop in a
 * sandbox of its own, against a fresh dist/mandos. NAME.needs.ts beside NAME.test.ts is run first,
 * while there is still a network.
 */
import { join, relative, resolve } from "node:path";
import { compileForHost, runtimeChoice } from "../packaging/compile.ts";
import { buildPackage } from "../packaging/deb.ts";
import { attempt, ensurePackages, exists, ROOT } from "../packaging/tools.ts";
import { ensureRoot } from "./support/debian-root.ts";
import { ensurePeers } from "./support/peers.ts";

/** These have tasks of their own, and more to prepare while there is still a network. */
const SLOW = {
  async "tests/package/"() {
    await ensurePackages(["lintian", "systemd-container"]);
    for (const name of ["plain", "python"]) await ensureRoot(name);
    if (build) await buildPackage("amd64", runtimeChoice([]));
  },
  "tests/browser/": () => ensurePackages(["chromium"]),
  async "tests/boot/"() {
    await ensurePackages(["cryptsetup-bin", "e2fsprogs", "qemu-system-x86", "qemu-utils"]);
    await ensureRoot("guest");
  },
};
const isSlow = (file) => Object.keys(SLOW).some((directory) => file.startsWith(directory));
const build = !Deno.args.includes("--no-build");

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
  : [...testFiles(join(ROOT, "tests"))].filter((file) => !isSlow(file));
const sandboxed = (file) => file.startsWith("tests/interop/") || isSlow(file);
const denoTest = [Deno.execPath(), "test", "-A", "--no-check"];

await ensurePeers();
for (const [directory, prepare] of Object.entries(SLOW)) {
  if (files.some((file) => file.startsWith(directory))) await prepare();
}
for (const file of files) {
  const needs = join(ROOT, file.replace(/test\.ts$/, "needs.ts"));
  if (exists(needs)) await import(needs);
}
if (files.some(sandboxed) && build) await compileForHost();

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
