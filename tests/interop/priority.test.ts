/** Our reading of priority strings against that of `gnutls-cli`. */
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { UserError } from "../../lib/base/errors.ts";
import { DEFAULT_PRIORITY } from "../../lib/config/server-conf.ts";
import { GROUPS } from "../../lib/tls/groups.ts";
import { parsePriority } from "../../lib/tls/priority.ts";
import { SCHEMES } from "../../lib/tls/schemes.ts";
import { SUITES } from "../../lib/tls/suites.ts";
import { attempt } from "../support/process.ts";
import { resultOr, sample } from "../support/property.ts";

const names = (list) => list.map(({ name }) => name);

/** What GnuTLS would use of what we have, or undefined if that is nothing. */
async function reference(priority) {
  const { code, stdout } = await attempt(["gnutls-cli", "--list", `--priority=${priority}`]);
  assert.notEqual(code, 127, "gnutls-cli is needed: apt-get install gnutls-bin");
  const listed = (label) =>
    stdout.toUpperCase().match(new RegExp(`^${label}: (.*)`, "m"))?.[1].split(", ") ?? [];
  const offer = {
    suites: [...stdout.matchAll(/0x13, 0x(..)/g)].flatMap(([, low]) =>
      names(SUITES.filter(({ id }) => id === 0x1300 + Number(low)))
    ),
    groups: names(GROUPS).filter((name) => listed("GROUPS").includes(`GROUP-${name}`)).sort(),
    schemes: names(SCHEMES).filter((name) => listed("PK-SIGNATURES").includes(`SIGN-${name}`))
      .sort(),
  };
  const usable = listed("PROTOCOLS").includes("VERS-TLS1.3") &&
    Object.values(offer).every(({ length }) => length > 0);
  return code === 0 && usable ? offer : undefined;
}

Deno.test("priority strings mean what they mean to GnuTLS", async () => {
  const word = fc.constantFrom(
    ...[
      "AES-128-GCM",
      "aes-256-gcm",
      "CHACHA20-POLY1305",
      "CIPHER-ALL",
      "AES-128-CBC",
      "AEAD",
      "SHA1",
      "RSA",
    ],
    ...[
      "GROUP-ALL",
      "GROUP-X25519",
      "CURVE-SECP256R1",
      "GROUP-SECP384R1",
      "GROUP-X448",
      "GROUP-EC-ALL",
    ],
    ...[
      "SIGN-ALL",
      "SIGN-EdDSA-Ed25519",
      "SIGN-RSA-PSS-RSAE-SHA256",
      "SIGN-RSA-SHA1",
      "CTYPE-X.509",
    ],
    // Not TLS 1.2: without it GnuTLS drops 1.3 too, for the sake of older versions that we lack.
    ...["VERS-TLS1.3", "VERS-TLS1.0", "VERS-ALL", "BOGUS"],
  );
  const token = fc.oneof(
    {
      weight: 8,
      arbitrary: fc.tuple(fc.constantFrom("+", "+", "-", "!"), word).map((parts) => parts.join("")),
    },
    fc.constantFrom("%COMPAT", "%NOPE", "+SECURE128", "+SECURE192"),
  );
  const level = fc.constantFrom(
    "NORMAL",
    "SECURE128",
    "SECURE192",
    "SECURE256",
    "PERFORMANCE",
    "PFS",
    "SUITEB128",
  );
  const generated = await sample(fc.tuple(level, fc.array(token, { maxLength: 4 })), 200);
  const handMade = [
    DEFAULT_PRIORITY,
    "",
    "NORMAL:",
    "NONE:+VERS-TLS1.3:+AES-128-GCM:+AEAD:+GROUP-X25519:+SIGN-ALL",
  ];
  for (const priority of [...handMade, ...generated.map((parts) => parts.flat().join(":"))]) {
    const offer = await resultOr([UserError], () => parsePriority(priority));
    const ours = offer &&
      {
        suites: names(offer.suites),
        groups: names(offer.groups).sort(),
        schemes: names(offer.schemes).sort(),
      };
    assert.deepEqual({ priority, offer: ours }, { priority, offer: await reference(priority) });
  }
});
