/** A Unix datagram socket, through which syslog or systemd is reached. */
import { Buffer } from "node:buffer";
import type { SendDatagram } from "./sinks.ts";

/** Deno cannot make such a socket without a name, so it has the name `path` for an instant. */
export function openDatagram(path: string): SendDatagram {
  try {
    const socket = Deno.listenDatagram({ transport: "unixpacket", path });
    Deno.removeSync(path);
    return async (to, text) =>
      void await socket.send(Buffer.from(text), { transport: "unixpacket", path: to });
  } catch (error) {
    return () => Promise.reject(error);
  }
}
