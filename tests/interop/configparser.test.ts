/** Our reader against Python's own, on generated files. */
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { UserError } from "../../lib/base/errors.ts";
import { Expander } from "../../lib/config/expand.ts";
import { parseIni } from "../../lib/config/ini.ts";
import { ConfigError } from "../../lib/config/problem.ts";
import { decodeSecret } from "../../lib/config/secret.ts";
import { run } from "../support/process.ts";
import { resultOr, sample, soup } from "../support/property.ts";

/** Maps `inputs` through the Python expression `body`. An exception gives null. */
async function python(body, inputs) {
  const path = await Deno.makeTempFile();
  try {
    await Deno.writeTextFile(path, JSON.stringify(inputs));
    const program = `import codecs, configparser, io, json, sys
def read(text):
    parser = configparser.ConfigParser()
    parser.read_file(io.StringIO(text, newline=None))
    return [[name, sorted(parser.items(name))] for name in parser.sections()]
def attempt(text):
    try: return ${body}
    except Exception: return None
print(json.dumps([attempt(text) for text in json.load(open(sys.argv[1], encoding="utf-8"))]))`;
    return JSON.parse(await run(["/usr/bin/python3", "-c", program, path]));
  } finally {
    await Deno.remove(path);
  }
}

function read(text) {
  const { defaults, sections } = parseIni({ text, lossy: false }, "file");
  return sections.map(({ name, options }) => {
    const all = new Map([...defaults, ...options]);
    const expand = (option) => new Expander().expand(option, (other) => all.get(other));
    return [name, [...all.keys()].sort().map((key) => [key, expand(all.get(key))])];
  });
}

Deno.test("generated files read as configparser reads them", async () => {
  const indent = fc.constantFrom("", "", "", "", " ", "  ", "\t", "\u00a0");
  const value = soup([
    "x",
    "x",
    "é",
    " ",
    "=",
    ":",
    "#",
    ";",
    "[",
    "]",
    "%%",
    "%(a)s",
    "%(B)s",
    "0012e3",
    "\x1c",
  ], 4);
  const content = fc.oneof(
    fc.constantFrom(
      "[DEFAULT]",
      "[one]",
      "[two] x",
      "[ a]b ]",
      "[default]",
      "[DEFAULT]",
      "",
      "",
      "# c",
      "; c = d",
    ),
    {
      weight: 3,
      arbitrary: fc.tuple(soup([..."abcdeFG "], 3), fc.constantFrom("=", " = ", ":", "\t: "), value)
        .map((parts) => `k${parts.join("")}`),
    },
    { weight: 2, arbitrary: value.map((text) => `   ${text}`) },
  );
  const rare = fc.constantFrom(
    "[]",
    "[open",
    "= x",
    "bare",
    "k = %",
    "k = %(a)d",
    "k = %(no)s",
    "k = %(k)s",
  );
  const line = fc.tuple(
    indent,
    fc.oneof({ weight: 30, arbitrary: content }, rare),
    fc.constantFrom("\n", "\n", "\r\n", "\r", " \n"),
  );
  const files = (await sample(fc.array(line, { maxLength: 12 }), 4000))
    .map((lines) => `[DEFAULT]\na = 1\nb = %(a)s%%\n[first]\nz=\n${lines.flat().join("")}`);
  const expected = await python("read(text)", files);
  for (const [at, file] of files.entries()) {
    assert.deepEqual({ file, read: await resultOr([ConfigError], () => read(file)) ?? null }, {
      file,
      read: expected[at],
    });
  }
  const valid = expected.filter(Boolean).length;
  assert.ok(valid > 1000 && valid < 3900, `${valid} of the files are valid`);
});

Deno.test("expansion nests exactly as deep as Python lets it", async () => {
  const files = [9, 10, 11, 12].map((depth) =>
    `[s]\nk0 = end\n${
      Array.from({ length: depth }, (_, at) => `k${at + 1} = %(k${at})s\n`).join("")
    }`
  );
  const ours = await Promise.all(
    files.map(async (file) => await resultOr([ConfigError], () => read(file)) ?? null),
  );
  assert.deepEqual(ours, await python("read(text)", files));
});

Deno.test("secrets decode as Python decodes them", async () => {
  const texts = await sample(
    soup(["QUJD", "Q", "UI", "/+", "=", "==", "\n", " ", "-", "é"], 8),
    3000,
  );
  const expected = await python('codecs.decode(text.encode(), "base64").hex()', texts);
  for (const [at, text] of texts.entries()) {
    const hex = await resultOr([UserError], () => decodeSecret(text, () => {}).toHex()) ?? null;
    assert.deepEqual({ text, hex }, { text, hex: expected[at] });
  }
});
