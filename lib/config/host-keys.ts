/** SSH host keys as `ssh_fingerprint` has them, and the mistakes that come with pasting one. */
import { Buffer } from "node:buffer";
import { strings, stringsOf } from "../base/ssh-wire.ts";
import { type Curve, edwardsFlaw, pointFlaw } from "../tls/key-checks.ts";
import { foreignCharacter } from "./pasted.ts";
import { shown } from "./values.ts";

export type HostKey = {
  readonly type: string;
  /** As a server shows it, RFC 4253 §6.6. */
  readonly blob: Buffer;
  /** Whether the runtime can check its signatures. */
  readonly verifiable: boolean;
};

/** A key, and what stands before it on its line. */
type Entry = { readonly key: HostKey; readonly before: string };

export const HOW_TO_GET_IT: string = "the right value is the line in " +
  '/etc/ssh/ssh_host_ed25519_key.pub on that machine, which starts with "ssh-ed25519 AAAA"';

/** What OpenSSH adds to the name of a type or an algorithm, for a key in a certificate. */
export const CERTIFICATE = "-cert-v01@openssh.com";

export const CURVES: Readonly<Record<string, Curve>> = {
  "ecdsa-sha2-nistp256": "P-256",
  "ecdsa-sha2-nistp384": "P-384",
  "ecdsa-sha2-nistp521": "P-521",
};

/** A host name before it and a comment after it do no harm, so any tool's line can be pasted. */
const KEY = /(?<![^\s,])((?:ssh|ecdsa|sk)-[\w@.-]+)\s+(AAAA[A-Za-z0-9+/]+={0,2})(?![^\s,])/g;

/** In a known_hosts file, these mark a key that is not the host's. */
const MARKER = /@(revoked|cert-authority)(?=\s)/;

/** The key within a certificate. Whoever signed that is of no account, since the key is listed. */
export function certifiedKey(certificate: Buffer): Buffer | undefined {
  const name = stringsOf(certificate, 1)?.[0]?.toString("latin1") ?? "";
  const type = name.slice(0, -CERTIFICATE.length);
  const count = type === "ssh-ed25519" ? 1 : type === "ssh-rsa" || type in CURVES ? 2 : 0;
  if (count === 0 || !name.endsWith(CERTIFICATE)) return undefined;
  const fields = stringsOf(certificate, 2 + count)?.slice(2); // After its name and a nonce.
  return fields && strings(type, ...fields);
}

/** The runtime takes moduli of up to 4,096 bits. Each number may have a zero byte in front. */
function isPlainRsa(exponent: Buffer, modulus: Buffer): boolean {
  const size = modulus.length - (modulus[0] === 0 ? 1 : 0);
  return exponent.length <= 4 && size >= 128 && size <= 512;
}

function parseKey(type: string, blob: Buffer): HostKey | undefined {
  if (type.includes("-cert-")) {
    const bare = certifiedKey(blob);
    const key = bare && parseKey(type.replace(/-cert-.*/, ""), bare);
    return key ?? { type, blob, verifiable: false };
  }
  const [name, first, second, ...more] = stringsOf(blob) ?? [];
  if (name?.toString("latin1") !== type) return undefined;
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

function entriesIn(text: string): Entry[] {
  let end = 0;
  return [...text.matchAll(KEY)].flatMap(({ 0: whole, 1: type, 2: base64, index }) => {
    const before = text.slice(end, index).split("\n").at(-1)!;
    end = index + whole.length;
    const key = parseKey(type!, Buffer.from(base64!, "base64"));
    return key === undefined ? [] : { key, before };
  });
}

/** The whole keys in `text`, but for any that it marks as revoked or as an authority's. */
export function keysIn(text: string): HostKey[] {
  const entries = entriesIn(text);
  const marked = entries.filter(({ before }) => MARKER.test(before));
  return entries.map(({ key }) => key)
    .filter(({ blob }) => !marked.some(({ key }) => key.blob.equals(blob)));
}

export function withoutMarkers(text: string): string {
  return text.replace(new RegExp(MARKER, "g"), "");
}

/** The value of `ssh_fingerprint`, a key with any marker on each line. Bad keys are left out. */
export function parseHostKeys(text: string): string[] | undefined {
  const lines = entriesIn(text).map(({ key: { type, blob }, before }) =>
    `${before.match(MARKER)?.[0] ?? ""} ${type} ${blob.toString("base64")}`.trimStart()
  );
  return lines.length === 0 ? undefined : lines;
}

function whyNotAKey(text: string): string | undefined {
  const meant = text.match(/(?<![\w+/|])(AAAA|SHA256:|MD5:)/g)?.length ?? 0;
  const count = entriesIn(text).length;
  if (count > 0 && count >= meant) return undefined;
  if (text.includes("PRIVATE KEY")) return "this is a private key, which must stay on its machine";
  if (/(SHA256|MD5):|(\b[0-9a-f]{2}:){15}/i.test(text)) {
    return "this is the hash of a host key, and the whole key is needed";
  }
  // What follows a whole key on its line is a comment, and may hold anything.
  const rest = text.split("\n").filter((line) => entriesIn(line).length === 0).join("\n");
  const stray = foreignCharacter(rest.replaceAll("\u00a0", " "));
  if (stray !== undefined) return `a key here has ${stray}`;
  if (meant === 0) return `${shown(text)} is not an SSH host key`;
  if (/&#?\w+;|<\/?\w+ ?\/?>/.test(rest)) return "a key here has HTML in it";
  if (/["'`]/.test(rest)) return "a key here has quotes around it, which are part of the value";
  if (/AAAA\S+\n[A-Za-z0-9+/]+=*(\s|$)/.test(rest)) {
    return "a key here is broken over several lines";
  }
  return "a key here is cut short or damaged, or its type does not stand before it";
}

/** The names that a line of a known_hosts file gives its key for, unless they are hashed. */
function hostsOf({ before }: Entry): string[] {
  return before.match(/^\s*([^\s|#;,]\S*)\s+$/)?.[1]?.split(",") ?? [];
}

/** A machine has one key of each type, so two under different names are two machines'. */
function twoMachines(entries: readonly Entry[]): [string, string] | undefined {
  const firstOfType = new Map<string, Entry>();
  for (const entry of entries) {
    const hosts = hostsOf(entry);
    if (hosts.length === 0) continue;
    const first = firstOfType.get(entry.key.type) ?? entry;
    firstOfType.set(entry.key.type, first);
    const others = hostsOf(first);
    if (first.key.blob.equals(entry.key.blob) || hosts.some((h) => others.includes(h))) continue;
    return [others[0]!, hosts[0]!];
  }
}

/** What is probably wrong with `text` as `ssh_fingerprint`, for a proof on `port`. */
export function* hostKeyDoubts(text: string, port: number | undefined): Generator<string> {
  const wrong = whyNotAKey(text);
  if (wrong !== undefined) yield `${wrong}; ${HOW_TO_GET_IT}`;
  if (/^\S+ \S+$/.test(text)) return; // The usual value, which is a bare key.
  const entries = entriesIn(text);
  const markers = new Set(entries.map(({ before }) => before.match(MARKER)?.[1]));
  if (markers.has("revoked")) yield `a key marked @revoked is not used; ${HOW_TO_GET_IT}`;
  if (markers.has("cert-authority")) {
    yield `a key marked @cert-authority is no host key, and is not used; ${HOW_TO_GET_IT}`;
  }
  if (entries.some(({ before }) => /(^|\s)[#;]/.test(before))) {
    yield 'a key after "#" or ";" passes like any other, since a comment needs a line of its own';
  }
  const names = twoMachines(entries);
  if (names !== undefined) {
    yield `these are the keys of ${names.map(shown).join(" and ")}, and either passes this check`;
  }
  const ports = entries.flatMap(hostsOf).map((host) => host.match(/^\[.*\]:(\d+)$/)?.[1] ?? "22");
  if (
    port !== undefined && ports.length > 0 && !ports.includes(String(port)) && ports[0] !== "22"
  ) {
    yield `this key is for port ${ports[0]}, and the checker uses port ${port}; ` +
      `write "checker = @ssh ${ports[0]}"`;
  }
}
