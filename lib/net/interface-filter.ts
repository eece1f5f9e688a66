/** Stands in for SO_BINDTODEVICE, which Deno lacks, by looking at a connection's local address. */
import { unmapped, withoutZone } from "../base/address.ts";
import type { Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";

export function interfaceFilter(name: string, clock: Clock): (localAddress: string) => boolean {
  let addresses: readonly string[] = [];
  let readAt = -Infinity;
  return (localAddress) => {
    const address = unmapped(withoutZone(localAddress));
    // An address that has only just appeared must not turn a machine away.
    if (!addresses.includes(address) || clock.now() - readAt > SECOND) {
      addresses = Deno.networkInterfaces()
        .filter((entry) => entry.name === name || entry.name.startsWith(`${name}:`))
        .map((entry) => entry.address);
      readAt = clock.now();
    }
    return addresses.includes(address);
  };
}
