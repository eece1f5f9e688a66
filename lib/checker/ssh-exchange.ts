/**
 * One SSH key exchange, RFC 4253 §7, as far as the server's signature. It takes bytes and gives
 * bytes. The exchange and the verification are ssh2's.
 *
 * This uses ssh2's protocol layer and not its `Client`, which costs several times the memory and
 * gives no look at the peer's values before they reach native code. That layer is no public
 * interface, so run tests/interop/ssh-proof.test.ts on both runtimes after any upgrade of ssh2.
 */
import { Buffer } from "node:buffer";
import Protocol from "ssh2/lib/protocol/Protocol.js";
import { reasonOf } from "../base/errors.ts";
import { quoted } from "../base/text.ts";
import type { Finding } from "../clients/history.ts";
import { CURVES, type HostKey, stringsOf } from "../config/ssh-proof.ts";
import { integerOf, isScalar, pointFlaw } from "../tls/key-checks.ts";

export type ProofResult = {
  readonly finding: Finding;
  readonly detail: string;
  /** The type of the host key that the peer showed, if a key of another type might yet pass. */
  readonly shown?: string;
};

/** What ssh2 holds of an exchange once the server has replied. */
type Reply = {
  readonly negotiated: { readonly kex: string };
  readonly _dhData: Buffer;
  readonly _sig: Buffer;
  parse(payload: Buffer): void;
};

/** All that a peer may send. An honest one needs under 4 KiB. */
const BYTE_LIMIT: number = 48 * 1024;
const GREETING_LIMIT: number = 8 * 1024;
const NEWKEYS = 21;

const isX25519 = (value: Buffer): boolean => value.length === 32;
const isInGroup14 = (value: Buffer): boolean => value.length > 200 && value.length <= 257;

/**
 * The key exchanges, cheapest first, each with its test of the peer's value: a point that is off
 * its curve ends the process. Larger groups are left out, since a peer could stop the server for
 * 70 ms or more by choosing one, and the runtime has no ECDH on P-521.
 */
const EXCHANGES: Readonly<Record<string, (value: Buffer) => boolean>> = {
  "curve25519-sha256": isX25519,
  "curve25519-sha256@libssh.org": isX25519,
  "ecdh-sha2-nistp256": (value) => pointFlaw("P-256", value) === undefined,
  "ecdh-sha2-nistp384": (value) => pointFlaw("P-384", value) === undefined,
  "diffie-hellman-group14-sha256": isInGroup14,
  "diffie-hellman-group14-sha1": isInGroup14,
};

/** Signature algorithms, cheapest first, and the type of key for each. */
const SIGNATURES: readonly (readonly [string, string])[] = [
  ["ssh-ed25519", "ssh-ed25519"],
  ["ecdsa-sha2-nistp256", "ecdsa-sha2-nistp256"],
  ["rsa-sha2-256", "ssh-rsa"],
  ["rsa-sha2-512", "ssh-rsa"],
  ["ecdsa-sha2-nistp384", "ecdsa-sha2-nistp384"],
  ["ecdsa-sha2-nistp521", "ecdsa-sha2-nistp521"],
  ["ssh-rsa", "ssh-rsa"],
];

/** Ciphers, MACs and compression must be agreed on, but are never used, so any will do. */
const UNUSED = {
  cipher: [
    "aes128-gcm@openssh.com",
    "aes256-gcm@openssh.com",
    "chacha20-poly1305@openssh.com",
    ...["aes128-ctr", "aes192-ctr", "aes256-ctr", "aes128-cbc", "aes256-cbc"],
  ],
  mac: ["sha2-256", "sha2-512", "sha1"].flatMap((hash) => [
    `hmac-${hash}-etm@openssh.com`,
    `hmac-${hash}`,
  ]),
  compress: ["none", "zlib@openssh.com"],
  lang: [],
};

/** Whether `field` has the form and size of a signature by `key`. */
function isSignature(field: Buffer, { type, blob }: HostKey): boolean {
  const [, value, ...more] = stringsOf(field) ?? [];
  if (value === undefined || more.length > 0) return false;
  if (type === "ssh-ed25519") return value.length === 64;
  if (type === "ssh-rsa") return value.length >= 120 && value.length < blob.length;
  const numbers = stringsOf(value);
  return numbers?.length === 2 &&
    numbers.every((number) => number.length <= 67 && isScalar(CURVES[type]!, integerOf(number)));
}

/** Thrown through ssh2, so that it reads nothing further. */
class Decided {
  constructor(readonly result: ProofResult) {}
}

function decide(finding: Finding, detail: string, shown?: string): never {
  throw new Decided({ finding, detail, shown });
}

export class SshExchange {
  #output: Buffer[] = [];
  #received = 0;
  /** What has come so far, until the peer's version line is whole. */
  #greeting?: string = "";
  #showedOurKey = false;
  readonly #keys: readonly HostKey[];
  readonly #protocol: Protocol;

  constructor(keys: readonly HostKey[]) {
    this.#keys = keys;
    const serverHostKey = SIGNATURES
      .filter(([, type]) => keys.some((key) => key.verifiable && key.type === type))
      .map(([name]) => name);
    this.#protocol = new Protocol({
      ident: "Mandos",
      offer: { kex: Object.keys(EXCHANGES), serverHostKey, cs: UNUSED, sc: UNUSED },
      onWrite: (bytes: Buffer) => this.#output.push(bytes),
      onError: (error: Error) => {
        throw error;
      },
      messageHandlers: {
        DISCONNECT: (_: unknown, _code: number, text: string) => {
          throw new Error(`it hung up with ${quoted(text)}`);
        },
      },
      hostVerifier: (blob: Buffer) => this.#checkHostKey(blob),
      // Showing the key proves nothing. Only this says that the signature has been verified.
      onHandshakeComplete: () => decide("proved", "it signed with its host key"),
    });
    this.#protocol.start!();
  }

  /** What is to be sent now. */
  takeOutput(): Uint8Array {
    return Buffer.concat(this.#output.splice(0));
  }

  /** Takes the peer's next bytes. Undefined means that more are needed. */
  feed(bytes: Uint8Array): ProofResult | undefined {
    try {
      if ((this.#received += bytes.length) > BYTE_LIMIT) throw new Error("it sends too much");
      const data = this.#afterGreeting(Buffer.from(bytes));
      this.#protocol.parse(data, 0, data.length);
      // ssh2 puts off the verification until NEWKEYS, which an impostor need not send.
      if (this.#showedOurKey) this.#reply.parse(Buffer.of(NEWKEYS));
    } catch (error) {
      return error instanceof Decided ? error.result : this.#resultOfError(reasonOf(error));
    }
  }

  get #reply(): Reply {
    return this.#protocol._kex as unknown as Reply;
  }

  /** ssh2 loses bytes of a version line that comes in more than two pieces. */
  #afterGreeting(data: Buffer): Buffer {
    if (this.#greeting === undefined) return data;
    const text = this.#greeting + data.toString("latin1");
    const start = text.search(/(?<![^\n])SSH-[^\n]*\n/);
    if (start < 0 && text.length > GREETING_LIMIT) throw new Error("it does not speak SSH");
    this.#greeting = start < 0 ? text : undefined;
    return Buffer.from(start < 0 ? "" : text.slice(start), "latin1");
  }

  /** Checks the peer's reply before native code sees it. Only a configured key gets through. */
  #checkHostKey(blob: Buffer): true {
    const key = this.#keys.find((key) => key.blob.equals(blob));
    // ssh2 has checked that the type is the one agreed on.
    const type = blob.toString("latin1", 4, 4 + blob.readUInt32BE(0));
    if (key === undefined) decide("another_key", `it showed another ${type} key`, type);
    if (!key.verifiable) decide("no_proof", `its ${type} key cannot be verified`, type);
    this.#showedOurKey = true;
    const { negotiated, _dhData, _sig } = this.#reply;
    if (!EXCHANGES[negotiated.kex]!(_dhData) || !isSignature(_sig, key)) throw new Error();
    return true;
  }

  #resultOfError(reason: string): ProofResult {
    if (this.#showedOurKey) {
      return {
        finding: "false_signature",
        detail: "it showed the host key, and a false signature",
      };
    }
    const lacking = reason.match(/^Handshake failed: no matching (?:\S+->\S+ )?(.*)/)?.[1];
    if (lacking === undefined) return { finding: "no_answer", detail: reason.slice(0, 120) };
    if (lacking === "host key format" && this.#keys.every((key) => key.verifiable)) {
      return { finding: "another_key", detail: "it has no host key of the expected type" };
    }
    return { finding: "no_proof", detail: `there is no ${lacking} in common` };
  }
}
