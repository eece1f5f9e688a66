/** Typed values of options. A parser throws a UserError, and `parsed` adds where it stands. */
import { UserError } from "../base/errors.ts";
import { quoted } from "../base/text.ts";
import { pastedHint } from "./pasted.ts";
import { ConfigError, type Place } from "./problem.ts";

export const PART_OF_THE_VALUE =
  "a comment after a value, and quotes around one, are part of the value";

export function hasCommentOrQuotes(text: string): boolean {
  return /\s[#;]|^["']/.test(text);
}

export function parsed<T>(place: Place, text: string, parse: (text: string) => T): T {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    const hint = text.includes("\n")
      ? " (an indented line continues the option above it)"
      : hasCommentOrQuotes(text)
      ? " (a comment needs a line of its own, and a value takes no quotes)"
      : "";
    throw new ConfigError(place, error.message + (pastedHint(text) || hint));
  }
}

/**
 * A bad value, for a message. Further lines are left out, since one may be an over-indented secret,
 * and so is what looks like base64.
 */
export function shown(text: string): string {
  const line = text.slice(0, 100).split("\n", 1)[0]!;
  const hidden = (run: string): string => /[A-Z]/.test(run) && /[a-z]/.test(run) ? "..." : run;
  return quoted(line.replace(/[A-Za-z0-9+/]{16,}=*|[A-Za-z0-9+/]+=+$/g, hidden), 48);
}

export function parseBoolean(text: string): boolean {
  if (/^(1|yes|true|on)$/i.test(text)) return true;
  if (/^(0|no|false|off)$/i.test(text)) return false;
  throw new UserError(`${shown(text)} is not one of true, false, yes, no, on, off, 1 and 0`);
}

export function parseWholeNumber(text: string, max: number): number {
  const digits = text.normalize("NFKC"); // Python reads full-width ones too.
  const value = /^\s*\+?\d+(_\d+)*\s*$/.test(digits) ? Number(digits.replaceAll("_", "")) : NaN;
  if (value <= max) return value;
  throw new UserError(`${shown(text)} is not a whole number from 0 to ${max}`);
}

/** Splits at commas and white space. */
export function listOf(text: string): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}
