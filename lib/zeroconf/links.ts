/** Which links to announce on, and with which addresses. */
import { isLinkLocal6, unmapped, within, withoutZone } from "../base/address.ts";
import type { Device } from "./devices.ts";

export type Scope = {
  /** The address that the server listens on, which may be "::" or "0.0.0.0". */
  readonly listening: string;
  /** Empty for all. */
  readonly interface: string;
};

export type MulticastLink = {
  readonly name: string;
  readonly family: "IPv4" | "IPv6";
  readonly index: number;
  /** Changes when the interface is made anew under the same name, or its carrier comes back. */
  readonly device: string;
  readonly addresses: readonly string[];
  /** The IPv4 networks on it. */
  readonly networks: readonly string[];
};

export type Survey = {
  readonly links: readonly MulticastLink[];
  /** Why there are none, if there are none. */
  readonly whyNone?: string;
};

type ReadDevices = (names: readonly string[]) => Promise<ReadonlyMap<string, Device>>;

const REASONS_SHOWN = 5;

/** The addresses that a booting machine can reach. Over IPv6 it has a link-local one and no route. */
function wantedBy(listening: string): { what: string; fits(address: string): boolean } {
  if (listening === "::") return { what: "an IPv6 link-local address", fits: isLinkLocal6 };
  if (listening === "0.0.0.0") {
    return { what: "an IPv4 address", fits: (address) => !address.includes(":") };
  }
  return { what: `the address ${listening}`, fits: (address) => within(address, [listening]) };
}

export async function survey(
  interfaces: readonly Deno.NetworkInterfaceInfo[],
  readDevices: ReadDevices,
  scope: Scope,
): Promise<Survey> {
  const listening = unmapped(withoutZone(scope.listening));
  const family = listening.includes(":") ? "IPv6" : "IPv4";
  const { what, fits } = wantedBy(listening);
  const candidates = [...Map.groupBy(interfaces, ({ name }) => name.replace(/:.*/s, ""))]
    .filter(([name]) => scope.interface === "" ? name !== "lo" : name === scope.interface)
    .filter(([, entries]) => entries.some(({ address }) => fits(address)));
  if (candidates.length === 0) {
    const whyNone = scope.interface === ""
      ? `no interface other than loopback has ${what}`
      : `${scope.interface} does not have ${what}`;
    return { links: [], whyNone };
  }

  const devices = await readDevices(candidates.map(([name]) => name));
  const links: MulticastLink[] = [];
  const reasons: string[] = [];
  for (const [name, entries] of candidates) {
    const { mac } = entries[0]!;
    // A /sys that was mounted in another network namespace tells of other interfaces.
    const device = [mac, ""].includes(devices.get(name)?.mac!) ? devices.get(name) : undefined;
    // A machine keeps the first address that it hears of, and a port's own is out of its reach.
    if (device?.isPort) reasons.push(`${name} is a port of a bridge or bond`);
    else if (device?.hasCarrier === false) reasons.push(`${name} has no carrier`);
    else {
      const own = entries.filter((entry) => entry.family === family);
      links.push({
        name,
        family,
        index: own.find(({ scopeid }) => scopeid)?.scopeid ?? device?.index ?? 0,
        device: `${mac} ${device?.carrierGains}`,
        addresses: own.map(({ address }) => address).filter(fits).sort(),
        networks: family === "IPv4" ? own.map(({ cidr }) => cidr) : [],
      });
    }
  }
  if (links.length > 0) return { links };
  if (reasons.length > REASONS_SHOWN) reasons.splice(REASONS_SHOWN, Infinity, "and so on");
  return { links, whyNone: reasons.join(", ") };
}

/** An IPv4 socket hears every interface, so only the sender's address tells the link, RFC 6762 §11. */
export function isOnLink({ family, networks }: MulticastLink, sender: string): boolean {
  return family === "IPv6" || within(sender, networks) || sender.startsWith("169.254.");
}
