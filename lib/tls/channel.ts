/** Turns a byte stream into handshake messages, and outgoing content into records. */
import { type Alert, alertName, ALERTS, PeerGone, TlsError } from "./alert.ts";
import { concat, EMPTY, joined } from "./codec.ts";
import {
  CONTENT,
  type Content,
  decodeFrame,
  type Frame,
  MAX_FRAME,
  MAX_PLAINTEXT,
  plainRecord,
  type RecordCipher,
} from "./record.ts";

export type Transport = {
  /** Puts some bytes into `buffer` and counts them, or gives null at the end of the stream. */
  read(buffer: Uint8Array): Promise<number | null>;
  write(bytes: Uint8Array): Promise<void>;
};

export type Message = {
  readonly type: number;
  readonly body: Uint8Array;
  /** Header and body, as they enter the transcript. */
  readonly encoded: Uint8Array;
};

const MAX_MESSAGE = 2 ** 14;
const MESSAGE_HEADER = 4;
/** Enough for the whole of an ordinary handshake. */
const FIRST_BUFFER = 1024;

function decodeMessage(input: Uint8Array): Message | "incomplete" {
  if (input.length < MESSAGE_HEADER) return "incomplete";
  const length = input[1]! << 16 | input[2]! << 8 | input[3]!;
  if (length > MAX_MESSAGE) {
    throw new TlsError("illegal_parameter", `a handshake message of ${length} bytes is too large`);
  }
  if (input.length < MESSAGE_HEADER + length) return "incomplete";
  const encoded = input.subarray(0, MESSAGE_HEADER + length);
  return { type: input[0]!, body: encoded.subarray(MESSAGE_HEADER), encoded };
}

export class Channel {
  readonly #transport: Transport;
  /** What has arrived and is not yet decoded lies between `#taken` and `#filled`. */
  #buffer: Uint8Array = new Uint8Array(FIRST_BUFFER);
  #taken = 0;
  #filled = 0;
  /** Handshake bytes that are not yet a message. Those of several records lie in `#reassembly`. */
  #fragments: Uint8Array = EMPTY;
  #reassembly: Uint8Array = EMPTY;
  #peerFinished = false;
  /** We have sent an alert, and must not send a second. */
  #closed = false;
  #queued: Uint8Array[] = [];
  #opener?: RecordCipher;
  #sealer?: RecordCipher;
  #maxFragment: number = MAX_PLAINTEXT;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  #nextFrame(): Frame | "incomplete" {
    const decoded = decodeFrame(this.#buffer.subarray(this.#taken, this.#filled));
    if (decoded === "incomplete") return decoded;
    this.#taken += decoded.used;
    return decoded.value;
  }

  /** Where the next bytes go. Earlier ones are never overwritten, because messages point at them. */
  #room(): Uint8Array {
    if (this.#filled === this.#buffer.length) {
      const rest = this.#buffer.subarray(this.#taken);
      this.#buffer = new Uint8Array(MAX_FRAME);
      this.#buffer.set(rest);
      this.#taken = 0;
      this.#filled = rest.length;
    }
    return this.#buffer.subarray(this.#filled);
  }

  #unprotect(frame: Frame): Content {
    if (this.#opener === undefined) return frame;
    if (frame.type === CONTENT.data) return this.#opener.open(frame);
    // A peer that gives up before it has keys can only say so in the clear. Any alert is final.
    if (frame.type === CONTENT.alert) return frame;
    throw new TlsError("unexpected_message", "a record that must be encrypted is not");
  }

  /** Doubles the buffer when it is full, so that joining many small records takes linear time. */
  #append(bytes: Uint8Array): void {
    const { buffer, byteOffset, length } = this.#fragments;
    if (length === 0) return void (this.#fragments = bytes);
    let start = byteOffset;
    if (
      buffer !== this.#reassembly.buffer || start + length + bytes.length > this.#reassembly.length
    ) {
      this.#reassembly = new Uint8Array(2 * (length + bytes.length));
      this.#reassembly.set(this.#fragments, start = 0);
    }
    this.#reassembly.set(bytes, start + length);
    this.#fragments = this.#reassembly.subarray(start, start + length + bytes.length);
  }

  async nextMessage(): Promise<Message> {
    for (;;) {
      const message = decodeMessage(this.#fragments);
      if (message !== "incomplete") {
        this.#fragments = this.#fragments.subarray(message.encoded.length);
        return message;
      }
      const frame = this.#nextFrame();
      if (frame === "incomplete") {
        const count = await this.#transport.read(this.#room());
        if (count === null) throw new PeerGone("it hung up");
        this.#filled += count;
        continue;
      }
      // The compatibility record means nothing before Finished (§5), but may not split a message.
      if (
        frame.type === CONTENT.changeCipherSpec && frame.bytes.length === 1 &&
        frame.bytes[0] === 1 && this.#fragments.length === 0 && !this.#peerFinished
      ) continue;
      const { type, bytes } = this.#unprotect(frame);
      if (type === CONTENT.alert) {
        throw new PeerGone(`it sent the alert ${alertName(bytes[1] ?? -1)}`);
      }
      if (type !== CONTENT.handshake || bytes.length === 0) {
        throw new TlsError("unexpected_message", "a record holds no part of the handshake");
      }
      this.#append(bytes);
    }
  }

  /** §5.1: what arrived under one key must never be taken as having arrived under the next. */
  expectRecordBoundary(): void {
    if (this.#fragments.length > 0) {
      throw new TlsError("unexpected_message", "handshake data straddles a key change");
    }
  }

  /** The peer's Finished has been read. */
  endHandshake(): void {
    this.expectRecordBoundary();
    this.#peerFinished = true;
  }

  readWith(cipher: RecordCipher): void {
    this.expectRecordBoundary();
    this.#opener = cipher;
  }

  writeWith(cipher: RecordCipher): void {
    this.#sealer = cipher;
  }

  /** Obeys the peer's record_size_limit, which counts the content type (RFC 8449 §4). */
  limitRecords(limit: number): void {
    this.#maxFragment = Math.min(limit - 1, MAX_PLAINTEXT);
  }

  queue(type: number, content: Uint8Array): void {
    for (let at = 0; at < content.length; at += this.#maxFragment) {
      const fragment = { type, bytes: content.subarray(at, at + this.#maxFragment) };
      this.#queued.push(this.#sealer?.seal(fragment) ?? plainRecord(fragment));
    }
  }

  queueAlert(alert: Alert): void {
    this.#closed = true;
    const level = alert === "close_notify" ? 1 : 2;
    this.queue(CONTENT.alert, concat([level, ALERTS[alert]]));
  }

  /** Tells the peer why, if `error` is its fault and it still listens. */
  async abort(error: unknown): Promise<void> {
    if (!(error instanceof TlsError) || this.#closed) return;
    this.queueAlert(error.alert);
    await this.flush().catch(() => {});
  }

  /** Sends all that is queued in one write. */
  flush(): Promise<void> {
    const records = this.#queued.splice(0);
    return this.#transport.write(records.length === 1 ? records[0]! : joined(records));
  }
}
