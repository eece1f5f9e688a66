/** Which links to announce on, and with which addresses. */
import { isLinkLocal6, unmapped, within, withoutZone } from "../base/address.ts";

export type Scope = {
  /** The address that the server listens on, which may be "::" or "0.0.0.0". */
  readonly listening: string;
  /** Empty for all. */
  readonly interface: string;
};

export type Link = {
  readonly name: string;
  readonly family: "IPv4" | "IPv6";
  /** Changes when the interface is made anew under the same name, or its carrier comes back. */
  readonly device: string;
  readonly addresses: readonly string[];
  /** The IPv4 networks on it. */
  readonly networks: readonly string[];
};

export function linksOf(
  interfaces: readonly Deno.NetworkInterfaceInfo[],
  carriers: ReadonlyMap<string, string>,
  scope: Scope,
): Link[] {
  const listening = unmapped(withoutZone(scope.listening));
  const family = listening.includes(":") ? "IPv6" : "IPv4";
  // A booting machine has a link-local address and no route, so it can reach no other of ours.
  const reachable = (address: string): boolean =>
    listening === "::"
      ? isLinkLocal6(address)
      : listening === "0.0.0.0" || within(address, [listening]);

  const links: Link[] = [];
  for (
    const [name, entries] of Map.groupBy(interfaces, (entry) => entry.name.replace(/:.*/s, ""))
  ) {
    const ofFamily = entries.filter((entry) => entry.family === family);
    const addresses = ofFamily.map(({ address }) => address).filter(reachable).sort();
    const chosen = scope.interface === "" ? name !== "lo" : name === scope.interface;
    if (!chosen || addresses.length === 0) continue;
    const index = Math.max(...ofFamily.map(({ scopeid }) => scopeid ?? 0));
    const device = `${entries[0]!.mac} ${index} ${carriers.get(name)}`;
    const networks = family === "IPv4" ? ofFamily.map(({ cidr }) => cidr) : [];
    links.push({ name, family, device, addresses, networks });
  }
  return links;
}

/** An IPv4 socket hears every interface, so only the sender's address tells the link, RFC 6762 §11. */
export function isOnLink({ family, networks }: Link, sender: string): boolean {
  return family === "IPv6" ||
    within(sender, [...networks, "169.254.0.0/16"]);
}
