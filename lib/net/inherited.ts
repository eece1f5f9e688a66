/** Listens on a socket that the server was started with, which only `node:net` can do. */
import { once } from "node:events";
import { type AddressInfo, createServer, type Socket as NodeSocket } from "node:net";
import { pushBounded } from "../base/queue.ts";
import type { Acceptor, Socket } from "./link.ts";

/** `node:net` cannot stop accepting, so with more than this many queued, the oldest is closed. */
const MAX_UNCLAIMED = 64;

function adapt(socket: NodeSocket): Socket {
  const chunks: AsyncIterator<Uint8Array> = socket.iterator({ destroyOnReturn: false });
  let unread: Uint8Array | undefined;
  return {
    remoteAddr: { hostname: socket.remoteAddress ?? "" },
    localAddr: { hostname: socket.localAddress ?? "" },
    async read(buffer: Uint8Array): Promise<number | null> {
      const chunk: Uint8Array | undefined = unread ?? (await chunks.next()).value;
      if (chunk === undefined) return null;
      buffer.set(chunk.subarray(0, buffer.length));
      unread = chunk.length > buffer.length ? chunk.subarray(buffer.length) : undefined;
      return Math.min(chunk.length, buffer.length);
    },
    write: (bytes: Uint8Array): Promise<number> =>
      new Promise((resolve, reject) =>
        socket.write(bytes, (error) => error ? reject(error) : resolve(bytes.length))
      ),
    closeWrite: (): Promise<void> => Promise.resolve(void socket.end()),
    close: (): void => void socket.destroy(),
    setNoDelay: (on?: boolean): void => void socket.setNoDelay(on),
    setKeepAlive: (on?: boolean): void => void socket.setKeepAlive(on),
  };
}

export async function listenInherited(fd: number): Promise<Acceptor> {
  const unclaimed: NodeSocket[] = [];
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    socket.on("error", () => {}); // A pending read or write fails with the error.
    pushBounded(unclaimed, socket, MAX_UNCLAIMED)?.destroy();
  });
  await once(server.listen({ fd }), "listening");
  server.on("error", () => {}); // A pending `accept` fails with the error.
  const { address: hostname, port } = server.address() as AddressInfo;
  return {
    hostname,
    port,
    async accept(): Promise<Socket> {
      while (unclaimed.length === 0) await once(server, "connection");
      return adapt(unclaimed.shift()!);
    },
    close: (): void => void server.close(),
  };
}
