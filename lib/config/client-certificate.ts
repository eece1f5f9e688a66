/**
 * Reads a client certificate and its key for the runtime's TLS, which is stricter than etcd's own.
 * Deno 2.7.11 ends the process on a pair that it cannot use, so every such pair is refused here.
 */
import { Buffer } from "node:buffer";
import { createPrivateKey, createPublicKey, type KeyObject } from "node:crypto";
import { UserError } from "../base/errors.ts";
import { ByteReader } from "../tls/codec.ts";
import { element, expectDer, sequence, TAG, twoNumbers } from "../tls/der.ts";
import { bitLength } from "../tls/key-checks.ts";

/** In PEM, and its public key as the contents of a SubjectPublicKeyInfo in hex. */
export type ClientCertificate = { readonly pem: string; readonly publicKey: string };

const [BOOLEAN, OCTET_STRING, OID, VERSION, EXTENSIONS] = [1, 4, 6, 0xa0, 0xa3];

const RSA = "06092a864886f70d0101010500";
/** By AlgorithmIdentifier in hex, the length of a public key. A compressed point is shorter. */
const CURVES: Readonly<Record<string, number>> = {
  "06072a8648ce3d020106082a8648ce3d030107": 65, // P-256
  "06072a8648ce3d020106052b81040022": 97, // P-384
  "06072a8648ce3d020106052b81040023": 133, // P-521
  "06032b6570": 32, // Ed25519
};

const KEY_USAGE = "2.5.29.15";
/**
 * The extensions that may be critical (RFC 5280 §4.2.1): keyUsage, subjectAltName, basicConstraints,
 * nameConstraints, cRLDistributionPoints and extKeyUsage.
 */
const UNDERSTOOD = [KEY_USAGE, "2.5.29.17", "2.5.29.19", "2.5.29.30", "2.5.29.31", "2.5.29.37"];

/** The PEM blocks whose label ends in `label`. Whatever else the file holds is skipped. */
function blocksOf(label: string, content: string): RegExpExecArray[] {
  return [...content.matchAll(/-----BEGIN ([A-Z ]+)-----((?:(?!-----)[^])*)-----END \1-----/g)]
    .filter(([, found]) => found!.endsWith(label));
}

function pemOf(label: string, der: Uint8Array): string {
  const lines = der.toBase64().replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
}

/** The DER of each certificate in a file. */
function certificatesIn(content: string): Uint8Array[] {
  return blocksOf("CERTIFICATE", content).map(([, label, body]) => {
    const der = Buffer.from(body!, "base64");
    // OpenSSL's trust settings follow the certificate, whose length takes two bytes.
    return label === "TRUSTED CERTIFICATE" ? der.subarray(0, 4 + der[2]! * 256 + der[3]!) : der;
  });
}

/** A file's certificates in PEM, without its other blocks and text. */
export function onlyCertificates(content: string): string {
  return certificatesIn(content).map((der) => pemOf("CERTIFICATE", der)).join("");
}

function dotted(oid: Uint8Array): string {
  const arcs: number[] = [];
  let arc = 0;
  for (const byte of oid) {
    expectDer(arc > 0 || byte !== 0x80);
    arc = arc * 128 + (byte & 0x7f);
    if (byte >= 0x80) continue;
    arcs.push(arc);
    arc = 0;
  }
  expectDer(arc === 0);
  const [first = 0, ...later] = arcs;
  const top = Math.min(Math.floor(first / 40), 2);
  return [top, first - 40 * top, ...later].join(".");
}

/** The contents of a BIT STRING of whole bytes. */
function bits(der: ByteReader): Uint8Array {
  const contents = element(der, TAG.bitString);
  expectDer(contents[0] === 0);
  return contents.subarray(1);
}

function rest(der: ByteReader): Uint8Array {
  const bytes: number[] = [];
  while (!der.atEnd) bytes.push(der.number(1));
  return Uint8Array.from(bytes);
}

function checkPublicKey(info: ByteReader): void {
  const [algorithm, key] = [element(info, TAG.sequence).toHex(), bits(info)];
  const size = algorithm === RSA ? bitLength(twoNumbers(key)[0]) : 0;
  if (CURVES[algorithm] === key.length || (size >= 2048 && size <= 8192)) return;
  throw new UserError(
    `has ${size > 0 ? `an RSA key of ${size} bits` : "a kind of key that cannot be used"}. ` +
      "Make one with RSA of 2048 to 8192 bits, Ed25519, or P-256, P-384 or P-521 " +
      "as a named curve with an uncompressed point",
  );
}

function checkExtensions(list: ByteReader): void {
  const seen = new Set<string>();
  while (!list.atEnd) {
    const [id, tail] = ByteReader.whole(
      element(list, TAG.sequence),
      "DER",
      (fields) => [dotted(element(fields, OID)), rest(fields)] as const,
    );
    const [critical, value] = ByteReader.whole(tail, "DER", (fields) => {
      const flag = tail[0] === BOOLEAN ? element(fields, BOOLEAN).toHex() : "00";
      expectDer(flag === "00" || flag === "ff");
      return [flag === "ff", element(fields, OCTET_STRING)] as const;
    });
    if (UNDERSTOOD.includes(id)) {
      expectDer(!seen.has(id));
      seen.add(id);
      if (id !== KEY_USAGE) sequence(value, rest);
    } else if (critical) {
      throw new UserError(`has the critical extension ${id}. Issue it with that one not critical`);
    }
  }
}

/** Checks the part that is signed (RFC 5280 §4.1), and returns its public key. */
function checkSigned(signed: Uint8Array, signedWith: string): string {
  return ByteReader.whole(signed, "DER", (fields) => {
    // Version 1 has no field for its version.
    if (signed[0] === TAG.integer) {
      throw new UserError(
        "is a version 1 certificate. Sign it again with an extension, which makes it version 3: " +
          'add -extfile FILE to "openssl x509 -req", with extendedKeyUsage=clientAuth in FILE',
      );
    }
    expectDer(element(fields, VERSION).toHex() === "020102");
    element(fields, TAG.integer);
    expectDer(element(fields, TAG.sequence).toHex() === signedWith);
    for (const _ of ["issuer", "validity", "subject"]) element(fields, TAG.sequence);
    const publicKey = element(fields, TAG.sequence);
    ByteReader.whole(publicKey, "DER", checkPublicKey);
    if (!fields.atEnd) sequence(element(fields, EXTENSIONS), checkExtensions);
    return publicKey.toHex();
  });
}

/** A file with the client's certificate, and perhaps those of its issuers after it. */
export function parseCertificate(content: string, path: string): ClientCertificate {
  try {
    const publicKey = sequence(certificatesIn(content)[0]!, (fields) => {
      const [signed, signedWith] = [element(fields, TAG.sequence), element(fields, TAG.sequence)];
      bits(fields);
      return checkSigned(signed, signedWith.toHex());
    });
    return { pem: onlyCertificates(content), publicKey };
  } catch (error) {
    const flaw = error instanceof UserError ? error.message : "is not a certificate in PEM form";
    throw new UserError(`${path} ${flaw}`);
  }
}

export function parseKey(content: string, path: string): KeyObject {
  const [block] = blocksOf("PRIVATE KEY", content)[0] ?? [];
  if (block === undefined) {
    throw new UserError(`${path} is not an unencrypted private key in PEM form`);
  }
  if (block.includes("ENCRYPTED")) {
    throw new UserError(`${path} has a passphrase. Write it without one: openssl pkey -in FILE`);
  }
  try {
    const key = createPrivateKey(`${block}\n`);
    keyPem(key);
    return key;
  } catch {
    throw new UserError(
      `${path} has a private key that is damaged, or in a form that cannot be used, ` +
        "such as OpenSSH's or RSA with more than two primes",
    );
  }
}

/** The key written afresh, so that the runtime's TLS never meets the form that the file had. */
export function keyPem(key: KeyObject): string {
  return key.export({ type: "pkcs8", format: "pem" }) as string;
}

export function isKeyOf({ publicKey }: ClientCertificate, key: KeyObject): boolean {
  const ours = createPublicKey(keyPem(key)).export({ type: "spki", format: "der" });
  return sequence(ours, rest).toHex() === publicKey;
}
