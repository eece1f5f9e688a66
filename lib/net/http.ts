/** Reads and writes HTTP/1.1 messages, for the server and the client (RFC 9112). */
import { Buffer } from "node:buffer";

type Source = { read(buffer: Uint8Array): Promise<number | null> };
export type Chunks = Iterable<Uint8Array | string> | AsyncIterable<Uint8Array | string>;

/** The request or status line, and the headers by their names in lower case. */
export type Head = { readonly line: string; readonly headers: ReadonlyMap<string, string> };

/** A message is malformed, cut short or too large. */
export class HttpError extends Error {
  constructor(message: string, readonly status: 400 | 413 = 400) {
    super(message);
  }
}

export function bodyTooLarge(limit: number): HttpError {
  return new HttpError(`The body is larger than the limit of ${limit} bytes`, 413);
}

const MAX_HEAD: number = 16 * 1024;
const HEAD_READ = 1024;
const BODY_READ: number = 64 * 1024;
const HEADER = /^([\w!#$%&'*+.^`|~-]+):([^\0\r\n]*)$/;
/** A value without the spaces and tabs around it. `trim` would remove more than a proxy does. */
const VALUE = /[^ \t](.*[^ \t])?/s;
const CHUNK_SIZE = /^([0-9a-f]{1,12})(;.*)?$/i;

export class MessageReader {
  #unread: Buffer = Buffer.alloc(0);
  readonly #source: Source;

  constructor(source: Source) {
    this.#source = source;
  }

  async #more(size: number): Promise<Buffer> {
    const buffer = Buffer.allocUnsafe(size);
    const count = await this.#source.read(buffer);
    if (count === null) throw new HttpError("the connection ended in the middle of a message");
    return buffer.subarray(0, count);
  }

  async #until(terminator: string): Promise<string> {
    for (;;) {
      const end = this.#unread.indexOf(terminator);
      if ((end < 0 ? this.#unread.length : end) > MAX_HEAD) {
        throw new HttpError(`its head is longer than ${MAX_HEAD} bytes`);
      }
      if (end >= 0) {
        const text = this.#unread.toString("utf8", 0, end);
        this.#unread = this.#unread.subarray(end + terminator.length);
        return text;
      }
      this.#unread = Buffer.concat([this.#unread, await this.#more(HEAD_READ)]);
    }
  }

  async *#exactly(length: number): AsyncGenerator<Uint8Array> {
    while (length > 0) {
      if (this.#unread.length === 0) this.#unread = await this.#more(Math.min(length, BODY_READ));
      const piece = this.#unread.subarray(0, length);
      this.#unread = this.#unread.subarray(piece.length);
      length -= piece.length;
      // A view would keep its whole buffer alive, which a peer can make 16,000 times its size.
      yield piece.length === piece.buffer.byteLength ? piece : new Uint8Array(piece);
    }
  }

  /** Waits for the start of another message. False if the connection ends first. */
  async hasMore(): Promise<boolean> {
    if (this.#unread.length > 0) return true;
    this.#unread = await this.#more(HEAD_READ).catch(() => this.#unread);
    return this.#unread.length > 0;
  }

  /** It is strict, so that a proxy in front cannot disagree about where a message ends. */
  async head(): Promise<Head> {
    const [line = "", ...rest] = (await this.#until("\r\n\r\n")).split("\r\n");
    const headers = new Map<string, string>();
    for (const header of rest) {
      const [, givenName, padded] = header.match(HEADER) ?? [];
      if (givenName === undefined) throw new HttpError("a header is malformed");
      const name = givenName.toLowerCase();
      const earlier = headers.has(name)
        ? headers.get(name) + (name === "cookie" ? "; " : ", ")
        : "";
      headers.set(name, earlier + (padded!.match(VALUE)?.[0] ?? ""));
    }
    if (headers.has("content-length") && headers.has("transfer-encoding")) {
      throw new HttpError("it has both a Content-Length and a Transfer-Encoding");
    }
    return { line, headers };
  }

  /** Throws if the body is cut short, so that a part is never taken for the whole. */
  async *body({ headers }: Head): AsyncGenerator<Uint8Array> {
    const coding = headers.get("transfer-encoding");
    if (coding === undefined) {
      const length = headers.get("content-length") ?? "0";
      if (!/^\d{1,15}$/.test(length)) throw new HttpError("its Content-Length is not a number");
      return yield* this.#exactly(Number(length));
    }
    if (!/^chunked$/i.test(coding)) throw new HttpError('its Transfer-Encoding is not "chunked"');
    for (let size = -1; size !== 0;) {
      size = parseInt((await this.#until("\r\n")).match(CHUNK_SIZE)?.[1] ?? "", 16);
      if (Number.isNaN(size)) throw new HttpError("a chunk has no size");
      yield* this.#exactly(size);
      if (await this.#until("\r\n") !== "") throw new HttpError("a chunk is longer than it says");
    }
  }
}

export function headOf(line: string, headers: Iterable<readonly [string, string]>): Uint8Array {
  const lines = [...headers].map(([name, value]) => `${name}: ${value}\r\n`);
  return Buffer.from(`${line}\r\n${lines.join("")}\r\n`);
}

export function bytesOf(piece: Uint8Array | string): Uint8Array {
  return typeof piece === "string" ? Buffer.from(piece) : piece;
}

export async function* chunked(pieces: Chunks): AsyncGenerator<Uint8Array> {
  for await (const piece of pieces) {
    const bytes = bytesOf(piece);
    if (bytes.length === 0) continue;
    yield Buffer.concat([`${bytes.length.toString(16)}\r\n`, bytes, "\r\n"].map(bytesOf));
  }
  yield bytesOf("0\r\n\r\n");
}

export async function joined(pieces: Chunks): Promise<Buffer> {
  return Buffer.concat(await Array.fromAsync(pieces, bytesOf));
}
