/** The address at which people open the console. Passkeys and cookies are tied to it. */
import { isIP } from "node:net";
import { UserError } from "../base/errors.ts";
import { quoted } from "../base/text.ts";

/** The origin of `text`, if a browser would offer passkeys there. */
export function parseOrigin(text: string): string {
  const url = URL.parse(text);
  const refuse = (why: string): UserError => new UserError(`${quoted(text)} ${why}`);
  if (url === null || !/^https?:$/.test(url.protocol)) {
    throw refuse('is not a URL like "https://mandos.example.org"');
  }
  if (url.href !== `${url.origin}/`) {
    throw refuse("has more than a host and a port; the console needs an origin of its own");
  }
  if (isIP(url.hostname) || url.hostname.startsWith("[")) {
    throw refuse('has an IP address; passkeys need a host name, which may be "localhost"');
  }
  if (url.protocol === "http:" && !/(^|\.)localhost$/.test(url.hostname)) {
    throw refuse('needs https; browsers offer passkeys over http only on "localhost"');
  }
  return url.origin;
}
