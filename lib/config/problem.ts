/** Says where in a config file something is wrong. */
import { UserError } from "../base/errors.ts";
import { printable, quoted } from "../base/text.ts";

export type Place = {
  readonly file: string;
  readonly line: number;
  readonly section?: string;
  readonly option?: string;
};

export type Warn = (message: string) => void;

export function located({ file, line, section, option }: Place, message: string): string {
  const where = [
    `${file}, line ${line}`,
    ...(section === undefined ? [] : [`section [${section.slice(0, 100)}]`]),
    ...(option === undefined ? [] : [`option "${option}"`]),
  ];
  return printable(`${where.join(", ")}: ${message}`);
}

/** The first few of `names`, and how many more there are. */
export function someOf(names: readonly string[]): string {
  const first = names.slice(0, 10).map((name) => quoted(name));
  const more = names.length - first.length;
  return `${first.join(", ")}${more > 0 ? ` and ${more} more` : ""}`;
}

export class ConfigError extends UserError {
  constructor(place: Place, message: string) {
    super(located(place, message));
  }
}

/**
 * An option's name, if it is safe to show. A line of a secret that has lost its indentation and
 * ends in "=" reads as an option with the secret's text for a name.
 */
export function showableName(name: string, value: string): string | undefined {
  const mayBeSecret = /^(sec\w+\s+)?[a-z0-9+/]+$/.test(name) &&
    /^=?$/.test(value.split("\n", 1)[0]!);
  return mayBeSecret || name.length > 32 ? undefined : name;
}
