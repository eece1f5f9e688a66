/**
 * `deno task test [--no-build] [--compiled | --source] [PATH...]`: the unit tests, then each file under tests/interop in a
 * sandbox of its own, against a fresh dist/mandos, and again from source. NAME.needs.ts beside NAME.test.ts is run first,
 * while there is still a network.
 */
import { join, relative, resolve } from "node:path";
import { shellWord } from "../lib/base/text.ts";
import { compileForHost, runtimeChoice, V8_FLAGS } from "../packaging/compile.ts";
import { buildPackage } from "../packaging/deb.ts";
import { attempt, DIST, ensurePackages, exists, ROOT } from "../packaging/tools.ts";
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

/** Stands in for the executable, also under the names of its links. */
function writeLauncher() {
  const deno = [Deno.execPath(), "run", "-q", "-P", V8_FLAGS, join(ROOT, "main.ts")];
  const environment = ["HOME", "DENO_DIR"].filter((name) => Deno.env.has(name))
    .map((name) => `export ${name}="\${${name}-${Deno.env.get(name)}}"\n`);
  const script = `#!/bin/sh\n${environment.join("")}` +
    'case ${0##*/} in mandos-ctl | mandos-monitor) set -- "${0##*-}" "$@" ;; esac\n' +
    `exec ${deno.map(shellWord).join(" ")} "$@"\n`;
  Deno.mkdirSync(join(DIST, "source"), { recursive: true });
  Deno.writeTextFileSync(join(DIST, "source/mandos"), script, { mode: 0o755 });
}
writeLauncher();

const isSimulation = (file) => file.startsWith("tests/simulation/");
const unit = files.filter((file) => !sandboxed(file) && !isSimulation(file));
/** Releases get this runtime, and the offline executable has an older one. */
const fromSource = files.filter((file) => file.startsWith("tests/interop/"));
const inSandbox =
  (...prefix) => (file) => ["tests/support/sandbox.sh", ...prefix, ...denoTest, file];
const jobs = [
  ...files.filter(isSimulation).map((file) => [...denoTest, file]),
  ...(unit.length > 0 ? [[...denoTest, ...unit]] : []),
  ...(Deno.args.includes("--source") ? [] : files.filter(sandboxed).sort().map(inSandbox())),
  ...(Deno.args.includes("--compiled")
    ? []
    : fromSource.sort().map(inSandbox("env", "MANDOS_FROM_SOURCE=1"))),
];
const totals = { passed: 0, failed: 0, ignored: 0 };

async function work() {
  for (let job; (job = jobs.shift());) {
    const { code, stdout, stderr } = await attempt(job, { cwd: ROOT, env: { NO_COLOR: "1" } });
    console.log((job.includes("MANDOS_FROM_SOURCE=1") ? "From source: " : "") + stdout + stderr);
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
