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

Deno.test("the rules for clients do no I/O, and TLS knows nothing of Mandos", () => {
  const pure = (file) => ["clients", "tls"].includes(moduleOf(file));
  assert.deepEqual(crossings((file, target) => pure(file) && moduleOf(target) !== "base"), []);
});

/** Each cycle that a depth-first walk closes, as "a -> b -> a". Empty only if there is none. */
function cyclesAmong(files, targetsOf) {
  const [cycles, visited] = [[], new Set()];
  const visit = (file, path) => {
    if (path.includes(file)) cycles.push([...path.slice(path.indexOf(file)), file].join(" -> "));
    if (visited.has(file)) return;
    visited.add(file);
    for (const target of new Set(targetsOf(file))) visit(target, [...path, file]);
  };
  for (const file of files) visit(file, []);
  return cycles;
}

Deno.test("no file imports itself by way of others, even for a type", () => {
  const sample = { a: ["b", "d"], b: ["c", "d"], c: ["b"], d: [] };
  assert.deepEqual(cyclesAmong(Object.keys(sample), (file) => sample[file]), ["b -> c -> b"]);
  assert.deepEqual(cyclesAmong(sources(LIB), importsOf), []);
});

Deno.test("no two exported types have one name", () => {
  const types = [...sources(LIB)].flatMap((file) =>
    [...Deno.readTextFileSync(file).matchAll(/^export (?:type|class|interface) (\w+)/gm)]
      .map(([, name]) => ({ name, file: relative(LIB, file) }))
  );
  assert.ok(types.length > 100);
  const namesakes = [...Map.groupBy(types, ({ name }) => name).values()];
  assert.deepEqual(namesakes.filter(({ length }) => length > 1), []);
});
