/** Names the characters that come with text from a web page, since few of them can be seen. */

/**
 * A control character or an invisible one, but for a tab or a line end. A joiner or a variation
 * selector after non-ASCII text does not count, since emoji and some scripts need those.
 */
export const INVISIBLE: RegExp = /(?![\t\n]|(?<=\P{ASCII})(?:\u200c|\u200d|\ufe0f))[\p{Cc}\p{DI}]/u;

const KINDS: readonly (readonly [kind: string, pattern: RegExp])[] = [
  ["an invisible character", INVISIBLE],
  ["a no-break or other special space", /(?! )\p{Zs}/u],
  ["a line separator", /[\p{Zl}\p{Zp}]/u],
  ["a typographic quote", /[\p{Pi}\p{Pf}\u201a\u201e\u2032\u2033]/u],
  ["a typographic dash", /(?!-)[\p{Pd}\u2212]/u],
  ["an ellipsis", /\u2026/u],
  ["a full-width character", /[\uff01-\uff5e]/u],
];

const ENTITY = /&(?:amp|lt|gt|quot|apos|nbsp|#\d{1,5}|#x[\da-f]{1,4});/i;
const UNUSUAL = /[^\t\n -~]/u;

function codeOf(character: string): string {
  return `U+${character.codePointAt(0)!.toString(16).toUpperCase().padStart(4, "0")}`;
}

/** A phrase such as "a typographic dash (U+2013)", if `text` holds such a thing. */
export function pastedCharacter(text: string): string | undefined {
  for (const [kind, pattern] of UNUSUAL.test(text) ? KINDS : []) {
    const character = text.match(pattern)?.[0];
    if (character !== undefined) return `${kind} (${codeOf(character)})`;
  }
  const entity = text.match(ENTITY)?.[0].replace(/#\w+/, "#..."); // It may be part of a password.
  return entity && `the HTML entity "${entity}"`;
}

/** The same for text that must be ASCII, where a Cyrillic letter may pass for a Latin one. */
export function foreignCharacter(text: string): string | undefined {
  const character = text.match(UNUSUAL)?.[0];
  return pastedCharacter(text) ?? (character && `the character ${codeOf(character)}`);
}

/** A warning about a value that is used as it is written. */
export function pastedDoubt(text: string): string | undefined {
  const character = pastedCharacter(text);
  return character &&
    `it holds ${character}, which is taken as written. If it was pasted, retype it`;
}

/** The same for a name, whose punctuation may be meant unless it looks like a space or a hyphen. */
export function nameDoubt(name: string): string | undefined {
  const found = name.match(INVISIBLE) ?? name.match(/(?![ \u3000])[\p{Z}\u2010\u2011]/u);
  return found
    ? `the name holds ${pastedCharacter(found[0])}. If it was pasted, retype it`
    : undefined;
}

/** An addition to an error message, or "". */
export function pastedHint(text: string): string {
  const character = pastedCharacter(text);
  return character === undefined ? "" : `; it holds ${character}`;
}
