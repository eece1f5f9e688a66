/** Publishes through a socket of the server's own, which probes and answers queries. */
import type { Clock } from "../base/clock.ts";
import type { LinkChannel, OnClosed } from "./channel.ts";
import { Registration } from "./registration.ts";
import type { LinkSocket, SocketListener } from "./socket.ts";

export function ownChannel(
  open: (listener: SocketListener) => LinkSocket,
  broken: OnClosed,
  clock: Clock,
): LinkChannel {
  const registrations = new Set<Registration>();
  // `hear` loops over a copy, since a conflict replaces a registration while its packet is heard.
  const { send, close } = open({
    hear: (packet, peer) => [...registrations].forEach((each) => each.hear(packet, peer)),
    flooded: () => registrations.forEach((each) => each.flooded()),
    broken,
  });
  return {
    kind: "own",
    publish(offer, owner) {
      const registration = new Registration(offer, { ...owner, clock, send });
      registrations.add(registration);
      return {
        get announced(): boolean {
          return registration.announced;
        },
        publishes: (record) => registration.publishes(record),
        withdraw(goodbye): Promise<void> {
          registrations.delete(registration);
          return registration.withdraw(goodbye);
        },
      };
    },
    close,
  };
}
