/** One connection from an untrusted peer, with a limit on the bytes that the peer may send. */
import { Buffer } from "node:buffer";
import { attempt } from "../base/attempt.ts";
import { writeAll } from "../system/files.ts";

/** The address of a Unix socket has no `hostname`. */
type Address = { readonly transport?: string; readonly hostname?: string };

export type Socket =
  & Pick<Deno.Conn, "read" | "write" | "closeWrite" | "close">
  & Partial<Pick<Deno.TcpConn, "setNoDelay" | "setKeepAlive">>
  & { readonly remoteAddr: Address; readonly localAddr: Address };

export type ByteStream = Pick<Link, "read" | "write" | "closeWrite" | "close">;

export type Acceptor = {
  readonly hostname: string;
  readonly port: number;
  accept(): Promise<Socket>;
  close(): void;
};

export type DropReason = "timeout" | "overload" | "shutdown";

const LINE_READ = 256;
/** Unwanted input from every connection is read into this. */
const DISCARD: Uint8Array = new Uint8Array(4096);

export class Link {
  readonly address: string;
  /** Why we closed it, if not because the exchange was over. */
  dropped?: DropReason;
  readonly #socket: Socket;
  readonly #byteLimit: number;
  #received = 0;
  #unread?: Uint8Array;
  #closed = false;

  constructor(socket: Socket, byteLimit: number) {
    this.#socket = socket;
    this.#byteLimit = byteLimit;
    this.address = socket.remoteAddr.hostname ?? "";
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    if (this.#unread !== undefined) {
      const part = this.#unread.subarray(0, buffer.length);
      buffer.set(part);
      this.#unread = part.length < this.#unread.length
        ? this.#unread.subarray(part.length)
        : undefined;
      return part.length;
    }
    const count = await this.#socket.read(buffer);
    if ((this.#received += count ?? 0) > this.#byteLimit) {
      throw new Error(`it sent more than ${this.#byteLimit} bytes`);
    }
    return count;
  }

  /** The text before `terminator`, or undefined if it does not come within `limit` bytes. */
  async readUntil(terminator: string, limit: number): Promise<string | undefined> {
    const buffer = Buffer.allocUnsafe(LINE_READ);
    for (let text = ""; text.length <= limit;) {
      const count = await this.read(buffer);
      if (count === null) throw new Error("it hung up");
      text += buffer.toString("latin1", 0, count);
      const end = text.indexOf(terminator);
      if (end < 0 || end > limit) continue;
      const surplus = text.length - end - terminator.length;
      if (surplus > 0) this.#unread = buffer.subarray(count - surplus, count);
      return text.slice(0, end);
    }
  }

  write(bytes: Uint8Array): Promise<void> {
    return writeAll(this.#socket, bytes);
  }

  closeWrite(): Promise<void> {
    return this.#socket.closeWrite();
  }

  /** Turns on TCP keep-alive, which detects a peer that lost power during a long wait. */
  keepAlive(): void {
    this.#socket.setKeepAlive?.(true);
  }

  /** Waits for the peer to close first: closing with bytes unread would discard what we sent. */
  async hangUp(): Promise<void> {
    try {
      await this.closeWrite();
      while (await this.read(DISCARD) !== null);
    } catch {
      // The peer has gone already.
    }
    this.close();
  }

  close(reason?: DropReason): void {
    this.dropped ??= reason;
    if (this.#closed) return; // A second close would throw, which is slow.
    this.#closed = true;
    attempt(() => this.#socket.close());
  }
}
