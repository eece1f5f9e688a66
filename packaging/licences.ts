/** The copyright file: what the executable holds of others' work, and on what terms. */
import { join } from "node:path";

type Manifest = { name: string; version: string; license?: string | { type: string } };

const INTRODUCTION = `This is the Mandos server. /usr/sbin/mandos is compiled with Deno, and holds
the Deno runtime and the npm packages listed below, unmodified.

The Deno runtime is Copyright the Deno authors, under the MIT licence. It
holds V8, which is Copyright the V8 project authors, under the 3-clause BSD
licence, and Rust crates under the MIT and Apache 2.0 licences. The terms of
the last are in /usr/share/common-licenses/Apache-2.0, and those of the
others are the same as in the packages below that use them.

To build the executable with another version of a package, change its line in
deno.json in the server's source, and run "deno task compile".
`;

/** The directories of the npm packages that the source maps in `bundle` draw on. */
export function bundledPackages(bundle: string): string[] {
  const directories = new Set<string>();
  for (const { name } of Deno.readDirSync(bundle)) {
    if (!name.endsWith(".map")) continue;
    const { sources }: { sources: string[] } = JSON.parse(
      Deno.readTextFileSync(join(bundle, name)),
    );
    for (const source of sources) {
      const directory = join(bundle, source).match(/^.*\/npm\/.*?\/\d+\.\d+\.\d+[^/]*(?=\/)/)?.[0];
      if (directory !== undefined) directories.add(directory);
    }
  }
  return [...directories].sort();
}

/** Debian keeps one copy of each of the long licences. */
function commonLicence(name: string): string {
  return `\nThe terms are in /usr/share/common-licenses/${name}.\n`;
}

function notice(directory: string): string {
  const { name, version, license }: Manifest = JSON.parse(
    Deno.readTextFileSync(join(directory, "package.json")),
  );
  const terms = typeof license === "object" ? license.type : license;
  const file = [...Deno.readDirSync(directory)].find((entry) =>
    /^(licen[cs]e|copying)/i.test(entry.name)
  );
  if (terms === undefined && file === undefined) throw new Error(`${name} states no licence`);
  const text = file && Deno.readTextFileSync(join(directory, file.name)).replaceAll("\r", "");
  const body = terms?.startsWith("LGPL-3") ? commonLicence("LGPL-3") : (text ?? "")
    .replace(/^\s*Apache License\s+Version 2\.0.*/ms, commonLicence("Apache-2.0"))
    .replace(/^\s*GNU GENERAL PUBLIC LICENSE$.*/ms, commonLicence("GPL-2"));
  return `${"=".repeat(78)}\n${name} ${version}: ${terms ?? "see below"}\n\n${body}`;
}

export function copyright(packages: readonly string[]): string {
  return [INTRODUCTION, ...packages.map(notice)].join("\n");
}
