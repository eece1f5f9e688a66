/** A client's name as one segment of a URL's path. */
import { attempt } from "./attempt.ts";

/** URLs drop "." and "..", even percent-encoded, so those get an "@", which is otherwise encoded. */
export function segmentOf(name: string): string {
  return /^\.\.?$/.test(name) ? `@${name}` : encodeURIComponent(name.toWellFormed());
}

/** Takes the segment as it was sent, not yet decoded. Undefined if it is not valid. */
export function nameIn(segment: string): string | undefined {
  return /^@\.\.?$/.test(segment) ? segment.slice(1) : attempt(() => decodeURIComponent(segment));
}
