/** The value of `secret`. No message shows any of it. */
import { UserError } from "../base/errors.ts";
import { MAX_SECRET } from "../clients/settings.ts";
import type { Warn } from "./problem.ts";

/** As lenient as Python, which skips foreign characters and stops at the padding. */
function salvage(text: string): Uint8Array {
  let digits = "";
  for (const [run] of text.replace(/[^A-Za-z0-9+/=]+/g, "").matchAll(/=+|[^=]+/g)) {
    if (run[0] !== "=") digits += run;
    else if (digits.length % 4 >= 2 && digits.length % 4 + run.length >= 4) {
      return Uint8Array.fromBase64(digits);
    }
  }
  if (digits.length % 4 === 0) return Uint8Array.fromBase64(digits);
  throw new UserError("the base64 text is cut short; copy the whole secret from mandos-keygen");
}

export function decodeSecret(text: string, warn: Warn): Uint8Array {
  let secret: Uint8Array;
  try {
    secret = Uint8Array.fromBase64(text, { lastChunkHandling: "strict" });
  } catch {
    secret = salvage(text);
    if (/[^A-Za-z0-9+/=\s]|=\s*[^=\s]/.test(text)) {
      warn("there is more here than base64. Is the option after it indented by mistake?");
    }
  }
  if (secret.length > MAX_SECRET) throw new UserError(`it is larger than ${MAX_SECRET} bytes`);
  return secret;
}
