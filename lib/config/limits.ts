/** Bounds on a configuration, so that one that is too large is refused and does not exhaust memory. */

export const MAX_FILE: number = 128 * 2 ** 20;
/** In all the files, counting sections that are skipped. */
export const MAX_CLIENTS = 250_000;
/** In one section, or in the [DEFAULT] of one file. */
export const MAX_OPTIONS = 100_000;
/** In characters, as written and as expanded. */
export const MAX_VALUE: number = 16 * 2 ** 20;
/** A secret that clients share through one `secfile` or one [DEFAULT] counts once. */
export const MAX_ALL_SECRETS: number = 512 * 2 ** 20;
