/** What the commands share in their use of argparse. */
import { ArgumentParser, ArgumentTypeError } from "argparse";
import { UserError } from "../base/errors.ts";
import { printable } from "../base/text.ts";
import { VERSION } from "../base/version.ts";
import { writeAllSync } from "../system/files.ts";

export function createParser(
  prog: string,
  description: string,
  epilog: string,
  versionFlags: string = "--version",
): ArgumentParser {
  // In the executable, argparse would colour what goes to a pipe or the journal too.
  const parser = new ArgumentParser({ prog, description, epilog, color: false });
  const version = { action: "version", version: `${prog} ${VERSION}` };
  addArguments(parser, { [versionFlags]: { ...version, help: "print the version and exit" } });
  return parser;
}

/** Each key of `table` is an argument's flags, with spaces between them. */
export function addArguments(
  parser: ArgumentParser,
  table: Readonly<Record<string, object>>,
  exclusive: readonly (readonly string[])[] = [],
): void {
  const groups = exclusive.map(() => parser.add_mutually_exclusive_group());
  for (const [key, options] of Object.entries(table)) {
    const flags = key.split(" ") as [string];
    const group = groups[exclusive.findIndex((members) => members.includes(flags.at(-1)!))];
    (group ?? parser).add_argument(...flags, options);
  }
}

export const flag = (help: string): object => ({ action: "store_true", help });

/** An argument with a value. A UserError from `parse` is a usage error, with exit status 2. */
export function value(
  metavar: string,
  help: string,
  parse: (text: string) => unknown = String,
): object {
  const type = (text: string): unknown => {
    try {
      return parse(text);
    } catch (error) {
      throw error instanceof UserError ? new ArgumentTypeError(error.message) : error;
    }
  };
  return { metavar, help, type };
}

export function print(text: string): void {
  writeAllSync(Deno.stdout, `${text}\n`);
}

/** Writes each of `messages` to standard error, on a line that starts with `prefix`. */
export function complain(prefix: string, messages: readonly string[]): void {
  writeAllSync(Deno.stderr, messages.map((text) => `${prefix}: ${printable(text)}\n`).join(""));
}

/** JSON that is safe on a terminal too. */
export function asciiJson(json: string): string {
  return json.replace(
    /[^\n -~]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
