import assert from "node:assert/strict";
import { parsePriority } from "../../lib/tls/priority.ts";

Deno.test("an error names the token to blame", () => {
  assert.throws(() => parsePriority("NORMAL:+AES-129-GCM"), /"\+AES-129-GCM" is not a keyword/);
  assert.throws(
    () => parsePriority("NORMAL:-VERS-TLS1.3:-RSA"),
    /"-VERS-TLS1.3" leaves no TLS 1.3/,
  );
  assert.throws(() => parsePriority("NORMAL:-CTYPE-ALL"), /"-CTYPE-ALL" leaves no raw public keys/);
  assert.throws(() => parsePriority("NONE"), /"NONE" leaves no/);
});
