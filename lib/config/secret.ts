/** The value of `secret`. No message shows any of it. */
import { UserError } from "../base/errors.ts";
import { MAX_SECRET } from "../clients/settings.ts";
import { pastedCharacter } from "./pasted.ts";
import type { Warn } from "./problem.ts";

const ARMOUR = "BEGIN PGP";
const ARMOURED = "the lines of the ASCII armour spoil it; keep only the base64 between them";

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
  if (text.includes(ARMOUR)) throw new UserError(ARMOURED);
  throw new UserError("the base64 text is cut short; copy the whole secret from mandos-keygen");
}

function secretDoubt(text: string): string | undefined {
  if (text.includes(ARMOUR)) return ARMOURED;
  if (!/[^A-Za-z0-9+/=\s]|=\s*[^=\s]/.test(text)) return undefined;
  const character = pastedCharacter(text);
  const cause = character ? `: ${character}` : ". Is the option after it indented by mistake?";
  return `there is more here than base64${cause}`;
}

export function decodeSecret(text: string, warn: Warn): Uint8Array {
  let secret: Uint8Array;
  try {
    secret = Uint8Array.fromBase64(text, { lastChunkHandling: "strict" });
  } catch {
    secret = salvage(text);
    const doubt = secretDoubt(text);
    if (doubt !== undefined) warn(doubt);
  }
  if (secret.length > MAX_SECRET) throw new UserError(`it is larger than ${MAX_SECRET} bytes`);
  return secret;
}
