import assert from "node:assert/strict";
import { workerPermissions } from "../../lib/daemon/confinement.ts";
import { limitsFor } from "../../lib/daemon/limits.ts";

Deno.test("the daemon's thread can write only its state directory, and run nothing", async () => {
  const outside = await Deno.makeTempDir();
  const statedir = `${outside}/state`;
  await Deno.mkdir(statedir);
  const attempts = {
    state: `Deno.writeTextFileSync("${statedir}/file", "")`,
    shell: 'new Deno.Command("/bin/sh", { args: ["-c", ":"], clearEnv: true }).outputSync()',
    beside: `Deno.writeTextFileSync("${statedir}-not", "")`,
    above: `Deno.writeTextFileSync("${statedir}/../file", "")`,
    config: 'Deno.readTextFileSync("/etc/passwd")',
    program: 'new Deno.Command("/bin/true", { clearEnv: true }).outputSync()',
    signal: 'Deno.kill(Deno.ppid, "SIGCONT")',
    library: 'Deno.dlopen("libc.so.6", {})',
  };
  const program = `postMessage({ ${
    Object.entries(attempts).map(([name, code]) =>
      `${name}: (() => { try { ${code}; return "allowed"; } catch (error) { return error.name; } })()`
    )
  } })`;
  const worker = new Worker(`data:text/javascript,${encodeURIComponent(program)}`, {
    type: "module",
    deno: {
      permissions: workerPermissions({
        statedir,
        useDbus: true,
        controlSocket: "",
        consoleSocket: "",
      }, `${outside}/socket`),
    },
  });
  try {
    const { data: { state, ...others } } = await new Promise((resolve) =>
      worker.onmessage = resolve
    );
    assert.equal(state, "allowed");
    assert.deepEqual(Object.values(others), Array(7).fill("NotCapable"));
  } finally {
    worker.terminate();
    await Deno.remove(outside, { recursive: true });
  }
});

Deno.test("the limits fit the descriptors", () => {
  for (const descriptors of [256, 1024, 32_768, 1_048_576]) {
    const { connections, waiting, checkers } = limitsFor(descriptors);
    assert.ok(connections + waiting + 2 * checkers + 64 < descriptors);
  }
  assert.deepEqual(limitsFor(1024), { connections: 447, waiting: 171, checkers: 128 });
});
