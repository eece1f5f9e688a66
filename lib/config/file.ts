/** What reading mandos.conf and reading clients.conf have in common. */
import { readIfPresent } from "../system/files.ts";
import { decodeText } from "./decode.ts";
import { type Ini, type Options, parseIni } from "./ini.ts";
import { located, showableName, unknownOption, type Warn } from "./problem.ts";

export const MAX_FILE: number = 128 * 2 ** 20;

export function readIni(path: string): Ini | undefined {
  const bytes = readIfPresent(path, MAX_FILE);
  return bytes && parseIni(decodeText(bytes), path);
}

/** An option that another one refers to is somebody's variable, not a mistake. */
export function warnOfUnknownOptions(
  options: Options,
  known: readonly string[],
  referenced: ReadonlySet<string>,
  warn: Warn,
): void {
  for (const [name, { value, place }] of options) {
    if (known.includes(name) || referenced.has(name)) continue;
    const option = showableName(name, value);
    warn(located({ ...place, option }, unknownOption(option, known)));
  }
}
