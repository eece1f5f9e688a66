/**
 * What server-tls.ts does, for Deno 2.7 alone, which can be a TLS server only through `listenTls`.
 * The encrypted bytes pass through such a listener on loopback, where we hold the other end of the
 * connection and so can end a handshake that stalls.
 */
import { delay } from "../system/clock.ts";
import { type ByteStream, Link } from "./link.ts";
import type { Certificate } from "./server-tls.ts";

export const NEEDS_LOOPBACK: boolean = Deno.version.deno.startsWith("2.7.");
export const LOOPBACK = "127.0.0.1";

async function copy(from: Link, to: Link): Promise<void> {
  const buffer = new Uint8Array(16 * 1024);
  for (let count; (count = await from.read(buffer)) !== null;) {
    await to.write(buffer.subarray(0, count));
  }
  await to.closeWrite();
}

export function loopbackTls(certificate: Certificate): (link: Link) => Promise<ByteStream> {
  const listener = Deno.listenTls({ hostname: LOOPBACK, port: 0, ...certificate });
  const inner = { hostname: LOOPBACK, port: listener.addr.port };
  const connecting = new Set<Promise<unknown>>();
  /** Who waits for the accepted end of a connection, by the port of its connecting end. */
  const claims = new Map<number, (decrypted: Link) => void>();

  const handOver = async (socket: Deno.TlsConn): Promise<void> => {
    await Promise.allSettled(connecting); // The accepted end may be ready first.
    const { hostname, port } = socket.remoteAddr;
    const claim = hostname === LOOPBACK && claims.get(port);
    if (claim) claim(new Link(socket, Infinity));
    else socket.close();
  };
  (async (): Promise<never> => {
    for (;;) await listener.accept().then((socket) => void handOver(socket), () => delay(10));
  })();

  return (link) =>
    new Promise((resolve, reject) => {
      const connected = Deno.connect(inner).then((socket) => {
        const { port } = socket.localAddr;
        const encrypted = new Link(socket, Infinity);
        const close = (): void => {
          if (claims.get(port) === resolve) claims.delete(port);
          encrypted.close();
          reject(new Error("the connection ended"));
        };
        claims.set(port, resolve);
        socket.setNoDelay(true);
        copy(link, encrypted).then(close, close);
        copy(encrypted, link).catch(close);
      }, reject).finally(() => connecting.delete(connected));
      connecting.add(connected);
    });
}
