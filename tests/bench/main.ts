/**
 * `deno task bench [--ours | --compare] [--ungrouped] [SCENARIO...]`: builds what the benchmark
 * needs, and runs it in a sandbox.
 */
import { join } from "node:path";
import { compileForHost } from "../../packaging/compile.ts";
import { CACHE, ensurePackages, ROOT, run } from "../../packaging/tools.ts";
import { ensureEtcd } from "../support/etcd.ts";
import { ensurePeers } from "../support/peers.ts";
import { ensureReleased } from "../support/released.ts";
import { ensureSshd } from "../support/sshd.ts";

await ensurePeers();
await ensurePackages(["gcc", "libc6-dev", "libgnutls28-dev"]);
await ensureSshd();
await ensureEtcd();
await ensureReleased("2.1.0");
await compileForHost();
await run([
  "gcc",
  "-O2",
  "-Wall",
  "-pthread",
  "-o",
  join(CACHE, "load"),
  "tests/bench/load.c",
  "-lgnutls",
], { cwd: ROOT });
const command = [
  join(ROOT, "tests/support/sandbox.sh"),
  ...[Deno.execPath(), "run", "-A", "tests/bench/scenarios.ts", ...Deno.args],
];
const [program, ...args] = Deno.args.includes("--ungrouped")
  ? command
  : [join(ROOT, "tests/bench/cpu-group.sh"), ...command];
Deno.exit((await new Deno.Command(program, { args, cwd: ROOT }).spawn().status).code);
