/** What an operator should know about a connection that waits, before approving it. */
import { unmapped, withoutZone } from "../base/address.ts";
import type { Request } from "../clients/events.ts";
import type { Client } from "../clients/client.ts";

export type Waiter = Request & {
  /** The server on which it waits, if that is another. */
  readonly server?: string;
  /** The addresses that have waited with the same key at any time during its wait. */
  readonly rivals?: readonly string[];
};

const plain = (address: string): string => unmapped(withoutZone(address)).toLowerCase();

/** Whether it asks from where the client last unlocked. Undefined if that has never happened. */
export function isUsual({ address }: Waiter, { history }: Client): boolean | undefined {
  return history.lastUnlock && plain(history.lastUnlock.address) === plain(address);
}

/** `all` are the connections that wait with the client's key. */
export function warningsAbout(waiter: Waiter, client: Client, all: readonly Waiter[]): string[] {
  const warnings: string[] = [];
  if (isUsual(waiter, client) === false) {
    const { address } = client.history.lastUnlock!;
    warnings.push(`${waiter.address} is not where it last unlocked from, which was ${address}`);
  }
  const addresses = new Set(all.map(({ address }) => plain(address)));
  if (addresses.size > 1) {
    const count = addresses.size === 2 ? "Two" : addresses.size;
    warnings.push(
      `${count} addresses ask at once, so its key may have been copied: ${
        [...addresses].join(", ")
      }`,
    );
  }
  const gone = new Set(waiter.rivals?.map(plain)).difference(addresses);
  if (gone.size > 0) {
    const others = [...gone].join(" and ");
    warnings.push(`${others} also asked during this wait, so its key may have been copied`);
  }
  return warnings;
}
