/** Finds an option or a section header that is indented, and so is read as part of a value. */
import type { IniOptions } from "./ini.ts";
import { located, showableName, type Warn } from "./problem.ts";

/** `name=value` with no space is left alone, since a shell command may set a variable. */
const SWALLOWED = /\n(?:(\w+)(?:[^\S\n]+=|:\s)|\[[^\s\]]+\](?=\n|$))/g;

export function warnOfIndentation(options: IniOptions, known: readonly string[], warn: Warn): void {
  options.forEach(({ value, place }, option) => {
    // A secret is long, and its own reader reports whatever is not base64.
    if (option === "secret" || !value.includes("\n")) return;
    for (const [, name] of value.matchAll(SWALLOWED)) {
      if (name !== undefined && !known.includes(name.toLowerCase())) continue;
      const what = name === undefined ? "a section header" : `"${name}"`;
      const message = `${what} is indented below it, so that line only continues this option`;
      return warn(located({ ...place, option: showableName(option, value) }, message));
    }
  });
}
