/** One TCP connection from a peer that is not trusted: it may send only so much. */
import { writeAll } from "../files.ts";

export type Socket =
  & Pick<Deno.TcpConn, "read" | "write" | "closeWrite" | "close" | "setNoDelay" | "setKeepAlive">
  & { readonly remoteAddr: { hostname: string }; readonly localAddr: { hostname: string } };

export type Acceptor = {
  readonly hostname: string;
  readonly port: number;
  accept(): Promise<Socket>;
  close(): void;
};

export type DropReason = "timeout" | "overload" | "shutdown";

const READ_SIZE = 1024;

export class Link {
  readonly address: string;
  /** Why we closed it, if not because the exchange was over. */
  dropped?: DropReason;
  readonly #socket: Socket;
  readonly #byteLimit: number;
  #received = 0;
  #unread?: Uint8Array;

  constructor(socket: Socket, byteLimit: number) {
    this.#socket = socket;
    this.#byteLimit = byteLimit;
    this.address = socket.remoteAddr.hostname;
  }

  async read(): Promise<Uint8Array | null> {
    const unread = this.#unread;
    this.#unread = undefined;
    if (unread !== undefined) return unread;
    const buffer = new Uint8Array(READ_SIZE);
    const count = await this.#socket.read(buffer);
    if (count === null) return null;
    if ((this.#received += count) > this.#byteLimit) {
      throw new Error(`it sent more than ${this.#byteLimit} bytes`);
    }
    return buffer.subarray(0, count);
  }

  /** The text before `terminator`, or undefined if it does not come within `limit` bytes. */
  async readUntil(terminator: string, limit: number): Promise<string | undefined> {
    for (let text = ""; text.length <= limit;) {
      const chunk = await this.read();
      if (chunk === null) throw new Error("it hung up");
      text += String.fromCharCode(...chunk);
      const end = text.indexOf(terminator);
      if (end < 0 || end > limit) continue;
      const surplus = text.length - end - terminator.length;
      if (surplus > 0) this.#unread = chunk.subarray(-surplus);
      return text.slice(0, end);
    }
  }

  write(bytes: Uint8Array): Promise<void> {
    return writeAll(this.#socket, bytes);
  }

  /** Has the kernel notice, in time, a peer that lost power during a long wait. */
  keepAlive(): void {
    this.#socket.setKeepAlive(true);
  }

  /** Waits for the peer to close first: closing with bytes unread would discard what we sent. */
  async hangUp(): Promise<void> {
    try {
      await this.#socket.closeWrite();
      while (await this.read() !== null);
    } catch {
      // It is gone already.
    }
    this.close();
  }

  close(reason?: DropReason): void {
    this.dropped ??= reason;
    try {
      this.#socket.close();
    } catch {
      // It is closed already.
    }
  }
}
