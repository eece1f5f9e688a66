/**
 * One SSH key exchange, RFC 4253 §7, as far as the server's signature. It takes bytes and gives
 * bytes. Nothing is ever encrypted, since the connection ends there.
 */
import { Buffer } from "node:buffer";
import { createHash, randomBytes } from "node:crypto";
import { attempt } from "../base/attempt.ts";
import { strings, stringsOf } from "../base/ssh-wire.ts";
import { quoted } from "../base/text.ts";
import type { Finding } from "../clients/history.ts";
import { CERTIFICATE, certifiedKey, type HostKey } from "../config/host-keys.ts";
import { KEX_METHODS, type KexMethod } from "./ssh-kex.ts";
import { packet, PacketReader, type Reading, SshFailure } from "./ssh-packets.ts";
import { SIGNATURE_ALGORITHMS, type SignatureAlgorithm, signatureHolds } from "./ssh-signatures.ts";

export type ExchangeResult = {
  readonly finding: Finding;
  readonly detail: string;
  /** The type of the host key that the peer showed, unless its signature was false. */
  readonly shown?: string;
};

/** A host key algorithm: a kind of signature, with the key shown bare or in a certificate. */
type HostKeyAlgorithm = SignatureAlgorithm & { readonly certified: boolean };

const VERSION = "SSH-2.0-Mandos";
const [KEXINIT, KEX_INIT, KEX_REPLY] = [20, 30, 31];

/** Ciphers, MACs and compression must be agreed on, but are never used, so any will do. */
const CIPHERS_WITH_MAC: readonly string[] = [
  "aes128-gcm@openssh.com",
  "aes256-gcm@openssh.com",
  "chacha20-poly1305@openssh.com",
];
const CIPHERS: readonly string[] = [
  ...CIPHERS_WITH_MAC,
  ...["ctr", "cbc"].flatMap((mode) => [128, 192, 256].map((bits) => `aes${bits}-${mode}`)),
];
const MACS: readonly string[] = [
  ...["sha2-256", "sha2-512", "sha1"].flatMap((h) => [`hmac-${h}-etm@openssh.com`, `hmac-${h}`]),
  ...[128, 64].flatMap((bits) => [`umac-${bits}-etm@openssh.com`, `umac-${bits}@openssh.com`]),
];
const COMPRESSIONS: readonly string[] = ["none", "zlib@openssh.com"];

/** By name, in our order of preference. */
function hostKeyAlgorithms(
  keys: readonly HostKey[],
  first?: string,
): Map<string, HostKeyAlgorithm> {
  const usable = SIGNATURE_ALGORITHMS
    .filter(({ keyType }) => keys.some((key) => key.verifiable && key.type === keyType));
  const all = [false, true].flatMap((certified) => usable.map((each) => ({ ...each, certified })));
  all.sort((a, b) => Number(b.keyType === first) - Number(a.keyType === first));
  return new Map(all.map((each) => [each.name + (each.certified ? CERTIFICATE : ""), each]));
}

/** §7.1: the first of ours that is in the peer's list. */
function common(ours: Iterable<string>, theirs: Buffer): string | undefined {
  const names = theirs.toString("latin1").split(",");
  return [...ours].find((name) => names.includes(name));
}

function agreed(what: string, ours: Iterable<string>, theirs: Buffer): string {
  const name = common(ours, theirs);
  if (name === undefined) throw new SshFailure("no_proof", `there is no ${what} in common`);
  return name;
}

export class SshExchange {
  readonly #output: Buffer[] = [];
  readonly #input = new PacketReader();
  readonly #keys: readonly HostKey[];
  readonly #algorithms: ReadonlyMap<string, HostKeyAlgorithm>;
  readonly #steps: Reading<ExchangeResult>;

  /** The peer must sign with one of `keys`. It is asked for one of the type `first`, if it has one. */
  constructor(keys: readonly HostKey[], first?: string) {
    this.#keys = keys;
    this.#algorithms = hostKeyAlgorithms(keys, first);
    this.#steps = this.#run();
    this.#steps.next();
  }

  /** What is to be sent now. */
  takeOutput(): Uint8Array {
    return Buffer.concat(this.#output.splice(0));
  }

  /** Takes the peer's next bytes. Undefined means that more are needed. */
  feed(bytes: Uint8Array): ExchangeResult | undefined {
    try {
      this.#input.add(bytes);
      return this.#steps.next().value ?? undefined;
    } catch (error) {
      if (!(error instanceof SshFailure)) throw error;
      return { finding: error.finding, detail: error.message, shown: error.shown };
    }
  }

  /** The exchange, in the order of the wire. */
  *#run(): Reading<ExchangeResult> {
    const ourOffer = this.#offer();
    this.#output.push(Buffer.from(`${VERSION}\r\n`), packet(ourOffer));
    const theirVersion = yield* this.#input.version();
    const theirOffer = yield* this.#input.message(KEXINIT);
    const [method, algorithm] = this.#negotiate(theirOffer);

    const share = method.generate();
    this.#output.push(packet(Buffer.concat([Buffer.of(KEX_INIT), strings(share.publicValue)])));
    const reply = stringsOf((yield* this.#input.message(KEX_REPLY)).subarray(1));
    if (reply?.length !== 3) throw new SshFailure("no_answer", "its reply is malformed");
    const [blob, theirValue, signature] = reply as [Buffer, Buffer, Buffer];
    const key = this.#listedKey(blob, algorithm);

    // Showing the key proves nothing. The hash covers our fresh values, so a signature does. §8.
    const holds = attempt(() => {
      const hash = createHash(method.hash)
        .update(strings(VERSION, theirVersion, ourOffer, theirOffer, blob))
        .update(strings(share.publicValue, theirValue, share.secret(theirValue)));
      return signatureHolds(algorithm, key, hash.digest(), signature);
    });
    if (holds !== true) {
      throw new SshFailure("false_signature", "it showed the host key, and a false signature");
    }
    return { finding: "proved", detail: "it signed with its host key", shown: key.type };
  }

  /** §7.1. It ends with no languages, no guessed packet and four reserved bytes. */
  #offer(): Buffer {
    const bothWays = [CIPHERS, MACS, COMPRESSIONS, []].flatMap((names) => [names, names]);
    const lists = [Object.keys(KEX_METHODS), [...this.#algorithms.keys()], ...bothWays];
    const names = strings(...lists.map((list) => list.join()));
    return Buffer.concat([Buffer.of(KEXINIT), randomBytes(16), names, Buffer.alloc(5)]);
  }

  #negotiate(offer: Buffer): [KexMethod, HostKeyAlgorithm] {
    const lists = stringsOf(offer.subarray(17), 10);
    if (lists === undefined) throw new SshFailure("no_answer", "its offer is malformed");
    const method = agreed("key exchange algorithm", Object.keys(KEX_METHODS), lists[0]!);
    // A key that cannot be verified is not asked for, so the peer may well have that one.
    const askedForAll = this.#keys.every((key) => key.verifiable);
    if (askedForAll && common(this.#algorithms.keys(), lists[1]!) === undefined) {
      const offered = quoted(lists[1]!.toString("latin1"), 120);
      throw new SshFailure("no_key", `it offers no host key of a listed type, only ${offered}`);
    }
    const algorithm = agreed("host key format", this.#algorithms.keys(), lists[1]!);
    for (const way of [0, 1]) {
      const cipher = agreed("cipher", CIPHERS, lists[2 + way]!);
      if (!CIPHERS_WITH_MAC.includes(cipher)) agreed("MAC", MACS, lists[4 + way]!);
      agreed("compression", COMPRESSIONS, lists[6 + way]!);
    }
    return [KEX_METHODS[method]!, this.#algorithms.get(algorithm)!];
  }

  /** Only a configured key gets through, so native code never parses one of the peer's choice. */
  #listedKey(blob: Buffer, { keyType, certified }: HostKeyAlgorithm): HostKey {
    const bare = certified ? certifiedKey(blob) : blob;
    const key = this.#keys.find((key) => key.type === keyType && bare?.equals(key.blob));
    if (key === undefined) {
      throw new SshFailure("another_key", `it showed another ${keyType} key`, keyType);
    }
    if (key.verifiable) return key;
    throw new SshFailure("no_proof", `its ${keyType} key cannot be verified`, keyType);
  }
}
