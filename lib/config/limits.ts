/** Bounds on a configuration, so that one that is too large is refused and does not exhaust memory. */

export const MAX_FILE: number = 128 * 2 ** 20;
export const MAX_CLIENTS = 1_000_000;
/** In one section, or in the [DEFAULT] of one file. */
export const MAX_OPTIONS = 100_000;
/** A secret that clients share through one `secfile` or one [DEFAULT] counts once. */
export const MAX_ALL_SECRETS: number = 512 * 2 ** 20;
