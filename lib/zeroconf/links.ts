/** Which links to announce on, and with which addresses. */
import { isLinkLocal6, unmapped, within, withoutZone } from "../base/address.ts";
import type { Device } from "./devices.ts";

export type Scope = {
  /** The address that the server listens on, which may be "::" or "0.0.0.0". */
  readonly listening: string;
  /** Empty for all. */
  readonly interface: string;
};

type Family = "IPv4" | "IPv6";

/** One interface, in one address family. */
export type MulticastLink = {
  readonly name: string;
  readonly family: Family;
  readonly index: number;
  /** Changes when the interface is made anew under the same name, or its carrier comes back. */
  readonly device: string;
  /** Those of the server's main name. It may have none here, if `routed` has some. */
  readonly addresses: readonly string[];
  /** Addresses for machines that hear of the server through an mDNS reflector. */
  readonly routed: readonly string[];
  /** The IPv4 networks on it. */
  readonly networks: readonly string[];
};

export type Survey = {
  readonly links: readonly MulticastLink[];
  /** Why there are none, if there are none. */
  readonly whyNone?: string;
  /** What an operator should know about this choice of links. It follows the word "Zeroconf". */
  readonly remark?: string;
};

type ReadDevices = (names: readonly string[]) => Promise<ReadonlyMap<string, Device>>;

const REASONS_SHOWN = 5;
/** For each link and family. A machine loses time on every address that it cannot reach. */
const MAX_ROUTED = 4;
const UNROUTABLE = ["fe80::/10", "169.254.0.0/16", "::1", "127.0.0.0/8"];

type Wanted = {
  readonly what: string;
  /** Whether the address belongs to the main name. */
  isMain(address: string): boolean;
  /** The families in which the server also takes connections to its other addresses. */
  readonly routedIn: readonly Family[];
};

/** A booting machine always has an IPv6 link-local address, and often no other and no route. */
function wantedBy(listening: string): Wanted {
  if (listening === "::") {
    const what = "an IPv6 link-local address or a routable one";
    return { what, isMain: isLinkLocal6, routedIn: ["IPv6", "IPv4"] };
  }
  if (listening === "0.0.0.0") {
    return { what: "an IPv4 address", isMain: (each) => !each.includes(":"), routedIn: ["IPv4"] };
  }
  const isMain = (address: string): boolean => within(address, [listening]);
  return { what: `the address ${listening}`, isMain, routedIn: [] };
}

/**
 * One address for each network, since routers treat the others alike. It is the oldest, and so not
 * a temporary one. The kernel lists IPv4 addresses oldest first, and IPv6 addresses newest first.
 */
function routableAmong(entries: readonly Deno.NetworkInterfaceInfo[], family: Family): string[] {
  const chosen: Deno.NetworkInterfaceInfo[] = [];
  for (const entry of family === "IPv6" ? entries.toReversed() : entries) {
    if (chosen.length === MAX_ROUTED) break;
    const excluded = [...UNROUTABLE, ...chosen.map(({ cidr }) => cidr)];
    if (!within(entry.address, excluded)) chosen.push(entry);
  }
  return chosen.map(({ address }) => address);
}

type Addresses = Pick<MulticastLink, "family" | "addresses" | "routed" | "networks">;

/** What to announce on one interface, for each family in which there is something. */
function addressesOn(entries: readonly Deno.NetworkInterfaceInfo[], wanted: Wanted): Addresses[] {
  return (["IPv6", "IPv4"] as const).map((family) => {
    const own = entries.filter((entry) => entry.family === family);
    const addresses = own.map(({ address }) => address).filter(wanted.isMain).sort();
    const routable = wanted.routedIn.includes(family) ? routableAmong(own, family) : [];
    const isCovered = routable.length === 1 && addresses.includes(routable[0]!);
    const networks = family === "IPv4" ? own.map(({ cidr }) => cidr) : [];
    return { family, addresses, routed: isCovered ? [] : routable, networks };
  }).filter(({ addresses, routed }) => addresses.length + routed.length > 0);
}

export async function survey(
  interfaces: readonly Deno.NetworkInterfaceInfo[],
  readDevices: ReadDevices,
  scope: Scope,
): Promise<Survey> {
  const wanted = wantedBy(unmapped(withoutZone(scope.listening)));
  const { what } = wanted;
  const candidates = [...Map.groupBy(interfaces, ({ name }) => name.replace(/:.*/s, ""))]
    .filter(([name]) => scope.interface === "" ? name !== "lo" : name === scope.interface)
    .map(([name, entries]) => ({ name, entries, families: addressesOn(entries, wanted) }))
    .filter(({ families }) => families.length > 0);
  if (candidates.length === 0) {
    const whyNone = scope.interface === ""
      ? `no interface other than loopback has ${what}`
      : `${scope.interface} does not have ${what}`;
    return { links: [], whyNone };
  }

  const devices = await readDevices(candidates.map(({ name }) => name));
  const links: MulticastLink[] = [];
  const reasons: string[] = [];
  for (const { name, entries, families } of candidates) {
    const { mac } = entries[0]!;
    // A /sys that was mounted in another network namespace tells of other interfaces.
    const device = [mac, ""].includes(devices.get(name)?.mac!) ? devices.get(name) : undefined;
    const usable = device?.isLan === false
      ? families.filter(({ addresses }) => addresses.length > 0)
      : families;
    // A machine keeps the first address that it hears of, and a port's own is out of its reach.
    if (device?.isPort) reasons.push(`${name} is a port of a bridge or bond`);
    else if (device?.hasCarrier === false) reasons.push(`${name} has no carrier`);
    else if (usable.length === 0) reasons.push(`${name} is a tunnel or cannot multicast`);
    else {
      const index = entries.find(({ scopeid }) => scopeid)?.scopeid ?? device?.index ?? 0;
      const identity = { name, index, device: `${mac} ${device?.carrierGains}` };
      links.push(...usable.map((each) => ({ ...identity, ...each })));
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
