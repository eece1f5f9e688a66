/** The version line and the unencrypted packets of SSH, RFC 4253 §4.2 and §6. */
import { Buffer } from "node:buffer";
import { strings, stringsOf } from "../base/ssh-wire.ts";
import { quoted } from "../base/text.ts";
import type { Finding } from "../clients/history.ts";

/** Ends an exchange in which the peer has not proved its key. */
export class SshFailure extends Error {
  /** `shown` is the type of the host key that it showed, if a key of another type might yet pass. */
  constructor(readonly finding: Finding, detail: string, readonly shown?: string) {
    super(detail);
  }
}

/** A step of the exchange. It yields whenever it needs more bytes. */
export type Reading<T> = Generator<void, T, void>;

/** All that a peer may send. An honest one needs under 8 KiB. */
const BYTE_LIMIT: number = 48 * 1024;
const GREETING_LIMIT: number = 8 * 1024;
/** What OpenSSH sends in place of its version: from 9.8, and before that. */
const TURNED_AWAY = /^(Not allowed at this time|Exceeded MaxStartups)$/;

const DISCONNECT = 1;
/** IGNORE, UNIMPLEMENTED and DEBUG may come at any time, §11. */
const IGNORED: readonly number[] = [2, 3, 4];

export function packet(payload: Buffer): Buffer {
  const padding = 4 + (8 - (payload.length + 9) % 8) % 8;
  return strings(Buffer.concat([Buffer.of(padding), payload, Buffer.alloc(padding)]));
}

export class PacketReader {
  #unread: Buffer = Buffer.alloc(0);
  #received = 0;

  add(bytes: Uint8Array): void {
    this.#received += bytes.length;
    if (this.#received > BYTE_LIMIT) throw new SshFailure("no_answer", "it sends too much");
    this.#unread = Buffer.concat([this.#unread, bytes]);
  }

  /** In Latin-1, since the exchange hash covers the line byte for byte, whatever its encoding. */
  *version(): Reading<string> {
    for (let greeting = 0;;) {
      const end = this.#unread.indexOf("\n") + 1;
      if (greeting + (end || this.#unread.length) > GREETING_LIMIT) {
        throw new SshFailure("no_answer", "it does not speak SSH");
      }
      if (end === 0) {
        yield;
        continue;
      }
      greeting += end;
      const line = (yield* this.#take(end)).toString("latin1").replace(/\r?\n$/, "");
      if (/^SSH-(2\.0|1\.99)-/.test(line)) return line;
      if (line.startsWith("SSH-")) throw new SshFailure("no_answer", `it speaks ${quoted(line)}`);
      if (TURNED_AWAY.test(line)) throw new SshFailure("turned_away", `it said ${quoted(line)}`);
    }
  }

  /** The next payload, which must be a message of this `type`. */
  *message(type: number): Reading<Buffer> {
    for (;;) {
      const length = (yield* this.#take(4)).readUInt32BE();
      if (length > BYTE_LIMIT) throw new SshFailure("no_answer", "it sends too much");
      const body = yield* this.#take(length);
      const payload = body.subarray(1, Math.max(length - (body[0] ?? 0), 0));
      if (payload[0] === type) return payload;
      if (IGNORED.includes(payload[0]!)) continue;
      if (payload[0] !== DISCONNECT) {
        throw new SshFailure("no_answer", "it sent a packet that is no part of a key exchange");
      }
      const [reason = ""] = stringsOf(payload.subarray(5), 1) ?? [];
      throw new SshFailure("no_answer", `it hung up with ${quoted(reason.toString())}`);
    }
  }

  *#take(count: number): Reading<Buffer> {
    while (this.#unread.length < count) yield;
    const taken = this.#unread.subarray(0, count);
    this.#unread = this.#unread.subarray(count);
    return taken;
  }
}
