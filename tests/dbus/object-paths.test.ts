import assert from "node:assert/strict";
import { objectPaths } from "../../lib/dbus/object-paths.ts";

Deno.test("every name gets a valid path of its own, and plain names get the Python server's", () => {
  const names = ["a b", "a.b", "a-b", "a_b", "a_20b", "é", "/", "", "x"];
  const paths = objectPaths(names.filter(Boolean), (path) => path === "/clients/x");
  assert.equal(new Set(paths.values()).size, 8);
  for (const path of paths.values()) assert.match(path, /^\/clients\/\w+$/);
  assert.deepEqual(["a.b", "a_20b", "x"].map((name) => paths.get(name)), [
    "/clients/a_b",
    "/clients/a_20b",
    "/clients/x_",
  ]);
});
