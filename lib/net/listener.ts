/** Accepts connections, within the bounds of a connection limiter. */
import { reasonOf } from "../base/errors.ts";
import { delay } from "../system/clock.ts";
import { type Acceptor, Link, type Socket } from "./link.ts";
import type { ConnectionLimiter } from "./connection-limiter.ts";

export type Service = {
  readonly limiter: ConnectionLimiter;
  readonly byteLimit: number;
  /** Whether to serve a connection that was made to this address of ours. */
  admits(localAddress: string): boolean;
  /** The link is closed once this is done. */
  serve(link: Link): Promise<void>;
  onFault(reason: string): void;
};

/** The kernel cuts this down to net.core.somaxconn. */
const BACKLOG = 16_384;

export function listenTcp(hostname: string, port: number): Acceptor {
  const listener = Deno.listen({ hostname, port, tcpBacklog: BACKLOG });
  return {
    hostname: listener.addr.hostname,
    port: listener.addr.port,
    accept: () => listener.accept(),
    close: () => listener.close(),
  };
}

async function serveConnection(socket: Socket, service: Service): Promise<void> {
  const link = new Link(socket, service.byteLimit);
  try {
    if (!service.admits(socket.localAddr.hostname ?? "")) return;
    service.limiter.enter(link);
    socket.setNoDelay?.(true);
    await service.serve(link);
  } catch (error) {
    service.onFault(reasonOf(error));
  } finally {
    service.limiter.leave(link);
    link.close();
  }
}

/** Serves until the function that it returns is called. */
export function acceptConnections(
  acceptor: Pick<Acceptor, "accept" | "close">,
  service: Service,
): () => void {
  let open = true;
  (async (): Promise<void> => {
    while (open) {
      try {
        const socket = await acceptor.accept();
        await service.limiter.makeRoom();
        if (open) serveConnection(socket, service);
        else socket.close();
      } catch (error) {
        if (!open) return;
        // The peer reset the connection at once, as a load balancer's health check does.
        if (error instanceof Deno.errors.NotConnected) continue;
        const reason = reasonOf(error);
        service.onFault(reason);
        if (!/open files|memory|buffer/i.test(reason)) continue; // Only that peer's connection broke.
        service.limiter.dropStalest();
        await delay(10);
      }
    }
  })();
  return () => {
    open = false;
    acceptor.close();
    service.limiter.close();
  };
}
