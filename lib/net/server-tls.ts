/**
 * Ordinary X.509 TLS on a connection that has been accepted already. `Deno.listenTls` will not do:
 * it keeps a descriptor open for as long as the peer stalls the handshake, even after `close`.
 */
import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";
import { createSecureContext, type SecureContext, TLSSocket } from "node:tls";
import type { ByteStream, Link } from "./link.ts";

/** Both are in PEM. */
export type Certificate = { readonly cert: string; readonly key: string };

const RECORD: number = 16 * 1024;

/** `TLSSocket` buffers all the input that it is given, so it gets input only while a read waits. */
class TlsStream implements ByteStream {
  #plaintext: Buffer = Buffer.alloc(0);
  #receiving?: Promise<void>;
  #sent: Promise<void> = Promise.resolve();
  #closed = false;
  /** Ends the wait of a write, which a destroyed socket may never call back. */
  #abandonWrite?: () => void;
  #wake?: () => void;
  readonly #link: Link;
  readonly #ciphertext: Duplex;
  readonly #socket: TLSSocket;

  constructor(link: Link, secureContext: SecureContext) {
    this.#link = link;
    this.#ciphertext = new Duplex({
      read: () => {},
      write: (bytes, _, done) => {
        this.#sent = this.#sent.then(() => link.write(bytes)).catch(() => this.close());
        done();
      },
    });
    this.#socket = new TLSSocket(this.#ciphertext, { isServer: true, secureContext });
    this.#socket.on("data", (bytes: Buffer) => {
      this.#plaintext = Buffer.concat([this.#plaintext, bytes]);
      this.#wake?.();
    });
    for (const event of ["end", "error", "close"]) this.#socket.on(event, () => this.close());
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    while (this.#plaintext.length === 0) {
      if (this.#closed) return null;
      this.#receiving ??= this.#receive();
      await new Promise<void>((resolve) => this.#wake = resolve);
    }
    const count = this.#plaintext.copy(buffer);
    this.#plaintext = this.#plaintext.subarray(count);
    return count;
  }

  async write(bytes: Uint8Array): Promise<void> {
    await this.#send((done) => this.#socket.write(bytes, done));
  }

  async closeWrite(): Promise<void> {
    await this.#send((done) => this.#socket.end(done));
    await this.#link.closeWrite();
  }

  close(): void {
    this.#closed = true;
    this.#socket.destroy();
    this.#abandonWrite?.();
    this.#wake?.();
  }

  async #receive(): Promise<void> {
    const buffer = new Uint8Array(RECORD);
    const count = await this.#link.read(buffer).catch(() => null);
    if (count === null) return this.close();
    this.#ciphertext.push(buffer.subarray(0, count));
    this.#receiving = undefined;
    this.#wake?.();
  }

  /** Resolves once the link has taken the ciphertext of what `encrypt` wrote. */
  async #send(encrypt: (done: () => void) => void): Promise<void> {
    if (!this.#closed) {
      await new Promise<void>((done) => encrypt(this.#abandonWrite = () => done()));
    }
    await this.#sent;
    if (this.#closed) throw new Error("the connection has ended");
  }
}

/** Throws if the certificate or the key cannot be used. */
export function serverTls(certificate: Certificate): (link: Link) => Promise<ByteStream> {
  Deno.createHttpClient(certificate).close(); // This checks the pair, and `node:tls` does not.
  const secureContext = createSecureContext(certificate);
  return (link) => Promise.resolve(new TlsStream(link, secureContext));
}
