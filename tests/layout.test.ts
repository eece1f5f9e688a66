import assert from "node:assert/strict";
import { dirname, join, relative } from "node:path";
import { ROOT } from "../packaging/tools.ts";

/** A directory may import from the rows below its own, as in docs/architecture.md. */
const LAYERS = [
  ["cli"],
  ["console"],
  ["daemon"],
  ["dbus"],
  ["control"],
  ["cluster"],
  ["state", "zeroconf", "checker", "report", "unlock"],
  ["config"],
  ["clients"],
  ["tls"],
  ["net"],
  ["system"],
  ["base"],
];
const LIB = join(ROOT, "lib");

function* sources(directory) {
  for (const { name, isDirectory } of Deno.readDirSync(directory)) {
    if (isDirectory) yield* sources(join(directory, name));
    else yield join(directory, name);
  }
}

const moduleOf = (path) => relative(LIB, path).split("/")[0];
const depthOf = (path) => LAYERS.findIndex((row) => row.includes(moduleOf(path)));
const importsOf = (file) =>
  [...Deno.readTextFileSync(file).matchAll(/(?:from |import\(?\s*)"(\.\.?\/[^"]+)"/g)]
    .map(([, target]) => join(dirname(file), target));

/** Each import into another module for which `wrong` holds. */
const crossings = (wrong) =>
  [...sources(LIB)].flatMap((file) =>
    importsOf(file).filter((target) => moduleOf(target) !== moduleOf(file) && wrong(file, target))
      .map((target) => `${relative(LIB, file)} -> ${relative(LIB, target)}`)
  );

Deno.test("every file is in a layer, and imports point down", () => {
  assert.deepEqual([...sources(LIB)].filter((file) => depthOf(file) < 0), []);
  assert.ok(crossings(() => true).length > 100);
  assert.deepEqual(crossings((file, target) => depthOf(target) <= depthOf(file)), []);
});

Deno.test("the rules of a client's life do no I/O, and TLS knows nothing of Mandos", () => {
  const pure = (file) => ["clients", "tls"].includes(moduleOf(file));
  assert.deepEqual(crossings((file, target) => pure(file) && moduleOf(target) !== "base"), []);
});
