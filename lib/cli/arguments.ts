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
  versionFlags: string[],
): ArgumentParser {
  // In the executable, argparse would colour what goes to a pipe or the journal too.
  const parser = new ArgumentParser({ prog, description, epilog, color: false });
  const [first = "", ...others] = versionFlags;
  parser.add_argument(first, ...others as [], {
    action: "version",
    version: `${prog} ${VERSION}`,
    help: "print the version and exit",
  });
  return parser;
}

/** Makes a parser's UserError a usage error, which argparse reports with exit status 2. */
export function argumentType<T>(parse: (text: string) => T): (text: string) => T {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw error instanceof UserError ? new ArgumentTypeError(error.message) : error;
    }
  };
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
