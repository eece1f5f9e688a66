/** Which checkers ask for the SSH proof, and with which keys. */
import { Buffer } from "node:buffer";
import type { History } from "../clients/history.ts";
import type { ClientConfig } from "../clients/settings.ts";
import { type Curve, edwardsFlaw, pointFlaw } from "../tls/key-checks.ts";
import { shown } from "./values.ts";

export type HostKey = {
  readonly type: string;
  /** As a server shows it, RFC 4253 §6.6. */
  readonly blob: Buffer;
  /** Whether the runtime can check its signatures. */
  readonly verifiable: boolean;
};

export type Proof = {
  readonly port: number;
  /** The machine may sign with any of these. */
  readonly keys: readonly HostKey[];
  /** The checker is also a shell command, the fallback for a machine that has never passed. */
  readonly hasCommand: boolean;
};

/** An `@ssh` checker that cannot be carried out. It is never given to the shell. */
type Unusable = { readonly fault: string };

/**
 * What mandos-keygen writes, once the key has been expanded into it. `-t` came with 1.7.0 and `-q`
 * with OpenSSH 9.8, and the first versions had the host within the quotes.
 */
const KEYGEN_CHECKER = new RegExp(
  [
    String.raw`^ssh-keyscan(?:\s+-q|\s+-t\s*[\w,@.-]+)*`,
    String.raw`%\(host\)s`,
    String.raw`2>/dev/null\s*\|\s*grep`,
    "--fixed-strings",
    "--line-regexp",
    "--quiet",
    String.raw`--regexp=(?:%\(host\)s"|"%\(host\)s)`,
    String.raw`([^"$\x60\\]*)"$`,
  ].join(String.raw`\s+`),
);

const AT_SSH = /^\s*@ssh(\s.*|)$/s;

const HOW_TO_GET_IT = "the right value is the line in /etc/ssh/ssh_host_ed25519_key.pub on that " +
  'machine, which starts with "ssh-ed25519 AAAA"';

/** A host name before it and a comment after it do no harm, so any tool's line can be pasted. */
const KEY = /(?<![^\s,])((?:ssh|ecdsa|sk)-[\w@.-]+)\s+(AAAA[A-Za-z0-9+/]+={0,2})(?![^\s,])/g;

export const CURVES: Readonly<Record<string, Curve>> = {
  "ecdsa-sha2-nistp256": "P-256",
  "ecdsa-sha2-nistp384": "P-384",
  "ecdsa-sha2-nistp521": "P-521",
};

/** The strings that make up all of `bytes`, each after its length. RFC 4251 §5. */
export function stringsOf(bytes: Buffer): Buffer[] | undefined {
  const strings: Buffer[] = [];
  for (let at = 0; at < bytes.length;) {
    if (bytes.length - at < 4) return undefined;
    const end = at + 4 + bytes.readUInt32BE(at);
    if (end > bytes.length) return undefined;
    strings.push(bytes.subarray(at + 4, at = end));
  }
  return strings;
}

/** The runtime takes moduli of up to 4,096 bits. Each number may have a zero byte in front. */
function isPlainRsa(exponent: Buffer, modulus: Buffer): boolean {
  const size = modulus.length - (modulus[0] === 0 ? 1 : 0);
  return exponent.length <= 4 && size >= 128 && size <= 512;
}

function parseKey(type: string, base64: string): HostKey | undefined {
  const blob = Buffer.from(base64, "base64");
  const [name, first, second, ...more] = stringsOf(blob) ?? [];
  if (name?.toString("latin1") !== type) {
    // A certificate has fields that are not strings.
    return type.includes("-cert-") ? { type, blob, verifiable: false } : undefined;
  }
  const key = (whole: boolean, verifiable: boolean = true): HostKey | undefined =>
    whole ? { type, blob, verifiable } : undefined;
  const pair = second !== undefined && more.length === 0;
  if (type === "ssh-ed25519") {
    return key(first?.length === 32 && second === undefined && !edwardsFlaw("Ed25519", first));
  }
  if (type === "ssh-rsa") return key(pair, pair && isPlainRsa(first!, second));
  const curve = CURVES[type];
  if (curve === undefined) return key(first !== undefined, false);
  return key(pair && type.endsWith(`-${first}`) && !pointFlaw(curve, second));
}

/** The whole keys that `text` holds. */
function keysIn(text: string): HostKey[] {
  return [...text.matchAll(KEY)].flatMap(([, type, base64]) => parseKey(type!, base64!) ?? []);
}

/** Undefined for a plain shell command. */
export function proofOf(
  checker: string,
  hostKeys: readonly string[] = [],
): Proof | Unusable | undefined {
  // The keys come from the command itself, since it may have been changed at run time.
  const written = checker.match(KEYGEN_CHECKER)?.[1];
  const keys = written === undefined ? [] : keysIn(written);
  if (keys.length > 0) return { port: 22, keys, hasCommand: true };

  const words = checker.match(AT_SSH);
  if (words === null) return undefined;
  const port = words[1]!.trim() || "22";
  if (!/^\d+$/.test(port) || Number(port) < 1 || Number(port) > 65535) {
    return { fault: `"@ssh" takes a port from 1 to 65535 and nothing else, not ${shown(port)}` };
  }
  if (hostKeys.length === 0) return { fault: '"@ssh" needs a host key in "ssh_fingerprint"' };
  return { port: Number(port), keys: hostKeys.flatMap(keysIn), hasCommand: false };
}

/** The proof that `checker` asks for, if a machine could pass it. */
export function passableProof(checker: string, hostKeys?: readonly string[]): Proof | undefined {
  const proof = proofOf(checker, hostKeys);
  return proof && "keys" in proof && proof.keys.some((key) => key.verifiable) ? proof : undefined;
}

/** Whether only the holder of a host key can pass this client's checks. */
export function provesHostKey(
  checker: string,
  hostKeys: readonly string[] | undefined,
  { proven, lastCheck }: History,
): boolean {
  // This is asked of a whole fleet at once, so the usual case parses no key.
  if (proven && lastCheck?.finding !== undefined) {
    if (AT_SSH.test(checker) || KEYGEN_CHECKER.test(checker)) return true;
  }
  const proof = passableProof(checker, hostKeys);
  const fellBack = proof?.hasCommand && !proven && lastCheck?.finding === "no_proof";
  return proof !== undefined && !fellBack;
}

/** The value of `ssh_fingerprint`. Bad keys are left out, and `proofDoubts` reports them. */
export function parseHostKeys(text: string): string[] | undefined {
  const keys = keysIn(text).map(({ type, blob }) => `${type} ${blob.toString("base64")}`);
  return keys.length === 0 ? undefined : keys;
}

function notAKey(text: string): string | undefined {
  const count = keysIn(text).length;
  const meant = text.match(/(?<!\S)(AAAA|SHA256:|MD5:)/g)?.length ?? 0;
  if (count > 0 && count >= meant) return undefined;
  return /(SHA256|MD5):|(\b[0-9a-f]{2}:){15}/i.test(text)
    ? "this is the hash of a host key, and the whole key is needed"
    : meant > 0
    ? "a key here is cut short or damaged, or its type does not stand before it"
    : `${shown(text)} is not an SSH host key`;
}

/** Warnings: the option to blame, and why. `fingerprint` is `ssh_fingerprint` as it is written. */
export function* proofDoubts(
  { settings, hostKeys }: ClientConfig,
  fingerprint: string,
): Generator<[string, string]> {
  const wrong = fingerprint === "" ? undefined : notAKey(fingerprint);
  if (wrong !== undefined) yield ["ssh_fingerprint", `${wrong}; ${HOW_TO_GET_IT}`];
  const proof = proofOf(settings.checker, hostKeys);
  if (proof === undefined) return;
  if ("fault" in proof) {
    const advice = fingerprint === "" ? `; ${HOW_TO_GET_IT}` : "";
    return yield ["checker", `${proof.fault}, so every check will fail${advice}`];
  }
  if (!proof.hasCommand && settings.host === "") {
    yield ["host", "the checker needs a host and none is set, so the client will be locked out"];
  }
  const weak = proof.keys.find((key) => !key.verifiable);
  if (weak === undefined) return;
  const kind = weak.type === "ssh-rsa" ? "an RSA key outside 1,024 to 4,096 bits" : weak.type;
  yield ["ssh_fingerprint", `the SSH proof cannot verify ${kind}; ${HOW_TO_GET_IT}`];
}

/** Why this client cannot have the `refuse_while_up` that it asks for. */
export function refuseWhileUpFault(config: ClientConfig): string | undefined {
  if (!config.refuseWhileUp || passableProof(config.settings.checker, config.hostKeys)) return;
  return 'it needs the SSH proof: "checker = @ssh" or the checker that mandos-keygen writes, ' +
    'with a key in "ssh_fingerprint" that can be verified';
}
