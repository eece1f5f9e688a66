import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { generateKeyPairSync } from "node:crypto";
import forge from "node-forge";
import { UserError } from "../../lib/base/errors.ts";
import {
  isKeyOf,
  keyPem,
  parseCertificate,
  parseKey,
} from "../../lib/config/client-certificate.ts";
import { damaged, holds, resultOr } from "../support/property.ts";

const KEY = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey
  .export({ type: "pkcs1", format: "pem" });
const privateKey = forge.pki.privateKeyFromPem(KEY);
const made = forge.pki.createCertificate();
made.publicKey = forge.pki.setRsaPublicKey(privateKey.n, privateKey.e);
made.setExtensions([
  { name: "basicConstraints", critical: true },
  { name: "keyUsage", digitalSignature: true },
  { name: "extKeyUsage", clientAuth: true },
  { name: "subjectKeyIdentifier" },
]);
made.sign(privateKey, forge.md.sha256.create());
const CERTIFICATE = forge.pki.certificateToPem(made);

const BODY = /(?<=-\r?\n)[^-]+/;
const derOf = (pem) => Buffer.from(pem.match(BODY)[0], "base64");
const withDer = (pem, der) => pem.replace(BODY, der.toBase64().replace(/.{1,64}/g, "$&\n"));

/** Where this runtime throws, that of the offline executable ends the process. */
async function isAccepted(certificatePem, privateKeyPem) {
  const pair = await resultOr([UserError], () => {
    const [cert, key] = [parseCertificate(certificatePem, "c"), parseKey(privateKeyPem, "k")];
    return isKeyOf(cert, key) ? { cert: cert.pem, key: keyPem(key) } : undefined;
  });
  if (pair) Deno.createHttpClient(pair).close();
  return pair !== undefined;
}

Deno.test("a damaged certificate or key is refused, or the runtime can use it", async () => {
  assert.ok(await isAccepted(CERTIFICATE, KEY));
  await holds(damaged(derOf(CERTIFICATE)), (der) => isAccepted(withDer(CERTIFICATE, der), KEY));
  await holds(damaged(derOf(KEY)), (der) => isAccepted(CERTIFICATE, withDer(KEY, der)), 0.2);
});
