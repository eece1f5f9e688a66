/** The options of mandos.conf that join a server to others. */
import { X509Certificate } from "node:crypto";
import { resolve } from "node:path";
import { reasonOf, UserError } from "../base/errors.ts";
import { readLimited } from "../system/files.ts";
import {
  isKeyOf,
  keyPem,
  onlyCertificates,
  parseCertificate,
  parseKey,
} from "./client-certificate.ts";
import type { Warn } from "./problem.ts";
import { listOf, parseBoolean, shown } from "./values.ts";

export type EtcdSettings = {
  /** Origins, like "https://etcd1:2379". */
  readonly endpoints: readonly string[];
  /** It ends in a slash. */
  readonly prefix: string;
  readonly required: boolean;
  /** What the other servers call this one. */
  readonly name: string;
  /** The contents of files that only root may read. Nothing may show them. */
  readonly credentials: {
    readonly ca?: string;
    readonly cert?: string;
    readonly key?: string;
    readonly login?: { readonly name: string; readonly password: string };
  };
};

/** Gives an option's parsed value, or `fallback` if it is not there. */
type Reader = <T>(name: string, flag: undefined, parse: (text: string) => T, fallback: T) => T;

export const SERVER_NAME: RegExp = /^[A-Za-z0-9][\w.-]{0,63}$/;
const DEFAULT_PREFIX = "/mandos/";
const MAX_FILE: number = 2 ** 20;

function parseEndpoint(text: string): string {
  // It is not shown, because what stands before the "@" may be a password.
  if (text.includes("@")) throw new UserError("a login goes in etcd_user and etcd_password_file");
  const url = URL.parse(text);
  if (url === null || !/^https?:\/\/[^/?#]+:\d+\/?$/.test(text)) {
    throw new UserError(`${shown(text)} is not a URL with a port, like "https://etcd1:2379"`);
  }
  return url.origin;
}

function parsePrefix(text: string): string {
  if (!/^[!-~]{0,200}$/.test(text)) {
    throw new UserError(`${shown(text)} is not up to 200 ASCII characters without spaces`);
  }
  // Without the slash, the servers of "/fleet" would read the keys of "/fleet2".
  return text === "" ? DEFAULT_PREFIX : text.replace(/\/?$/, "/");
}

function parseName(text: string): string {
  if (text === "" || SERVER_NAME.test(text)) return text;
  throw new UserError(`${shown(text)} is not up to 64 letters, digits, dots and dashes`);
}

function contentOf(path: string): string {
  try {
    return new TextDecoder().decode(readLimited(path, MAX_FILE));
  } catch (error) {
    throw new UserError(`cannot read ${path}: ${reasonOf(error)}`);
  }
}

/** The runtime's TLS finds a bad file only when it connects, and does not say which. */
function authoritiesIn(path: string): string {
  const certificates = onlyCertificates(contentOf(path));
  try {
    new X509Certificate(certificates);
  } catch {
    throw new UserError(`${path} is not a certificate in PEM form`);
  }
  return certificates;
}

function passwordIn(path: string): string {
  const password = contentOf(path).replace(/\r?\n$/, "");
  if (password === "") throw new UserError(`${path} is empty`);
  return password;
}

/** Undefined without `etcd_endpoints`, and then no file is read. */
export function readEtcdSettings(
  literal: Reader,
  expanded: Reader,
  configdir: string,
  warn: Warn,
): EtcdSettings | undefined {
  const option = <T>(name: string, parse: (text: string) => T, fallback: T): T =>
    literal(name, undefined, parse, fallback);
  const endpoints = option("etcd_endpoints", (text) => listOf(text).map(parseEndpoint), []);
  const file = <T>(name: string, read: (path: string) => T): T | undefined =>
    option(
      name,
      (text) => text && endpoints.length > 0 ? read(resolve(configdir, text)) : undefined,
      undefined,
    );
  const prefix = option("etcd_prefix", parsePrefix, DEFAULT_PREFIX);
  const required = expanded("etcd_required", undefined, parseBoolean, false);
  const name = option("etcd_server_name", parseName, "");
  const ca = file("etcd_ca_file", authoritiesIn);
  const cert = file("etcd_cert_file", (path) => parseCertificate(contentOf(path), path));
  const key = file("etcd_key_file", (path) => parseKey(contentOf(path), path));
  const user = option("etcd_user", String, "");
  const password = file("etcd_password_file", passwordIn);

  const fail = (message: string): never => {
    throw new UserError(`${resolve(configdir, "mandos.conf")}: ${message}`);
  };
  if (endpoints.length === 0) {
    return required ? fail("etcd_required needs etcd_endpoints") : undefined;
  }
  if (!cert !== !key) fail("etcd_cert_file and etcd_key_file need each other");
  if (cert && key && !isKeyOf(cert, key)) fail("etcd_key_file is not the key of etcd_cert_file");
  if (!user !== !password) fail("etcd_user and etcd_password_file need each other");
  const open = endpoints.find((url) =>
    /^http:\/\/(?!(127(\.\d+){3}|\[::1\]|localhost)(:|$))/.test(url)
  );
  if (open !== undefined) {
    warn(`${open} has no TLS, so whoever is on the way to it can lift lock-outs`);
  }
  return {
    endpoints,
    prefix,
    required,
    name: name || Deno.hostname().replace(/^[\W_]+|[^\w.-]/g, "").slice(0, 64) || "mandos",
    credentials: {
      ca,
      cert: cert?.pem,
      key: key && keyPem(key),
      login: password ? { name: user, password } : undefined,
    },
  };
}
