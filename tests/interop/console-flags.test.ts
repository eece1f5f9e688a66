import assert from "node:assert/strict";
import { MANDOS } from "../support/peers.ts";
import { attempt } from "../support/process.ts";

Deno.test("a command of the console names the flags that it ignores", async () => {
  const program = [MANDOS, "console", "--statedir", Deno.makeTempDirSync()];
  const flags = ["--url", "http://localhost:8470", "--listen", "127.0.0.1:8470"];
  const ignoredBy = async (command) => {
    const { code, stderr } = await attempt([
      ...program,
      ...flags,
      command,
      command,
      "--role=viewer",
    ]);
    assert.equal(code, 0, stderr);
    return stderr.match(/(?<=ignores )[\w-]+/g);
  };
  assert.deepEqual(await ignoredBy("invite"), ["--listen"]);
  assert.deepEqual(await ignoredBy("token"), ["--listen", "--url"]);
});
