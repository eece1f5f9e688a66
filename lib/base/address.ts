/** IP addresses and prefixes. An IPv4-mapped IPv6 address is the IPv4 address that it maps. */
import { isIP } from "node:net";

type Prefix = { readonly width: 32 | 128; readonly value: bigint; readonly length: number };

const MAPPED = 0xffffn;

/** An address as people write it: "192.0.2.1" where a dual-stack socket says "::ffff:192.0.2.1". */
export function unmapped(address: string): string {
  return address.replace(/^::ffff:(?=\d+\.)/i, "");
}

export function withoutZone(address: string): string {
  return address.replace(/%.*/s, "");
}

function ipv4Digits(address: string): string {
  let value = 0;
  for (const part of address.split(".")) value = value * 256 + Number(part);
  return value.toString(16).padStart(8, "0");
}

function ipv6Digits(address: string): string {
  const digitsOf = (groups: string = ""): string => {
    let digits = "";
    for (const group of groups.split(":")) {
      if (group !== "") digits += group.includes(".") ? ipv4Digits(group) : group.padStart(4, "0");
    }
    return digits;
  };
  const [head, tail] = address.split("::");
  const first = digitsOf(head);
  return first + digitsOf(tail).padStart(32 - first.length, "0");
}

/** Parses "ADDRESS" or "ADDRESS/LENGTH". */
export function parsePrefix(text: string): Prefix | undefined {
  const [, address = "", bits] = text.match(/^([^/%]+)(?:\/(\d{1,3}))?$/) ?? [];
  const family = isIP(address);
  const width = family === 4 ? 32 : 128;
  const length = bits === undefined ? width : Number(bits);
  if (family === 0 || length > width) return undefined;
  const value = BigInt(`0x${family === 4 ? ipv4Digits(address) : ipv6Digits(address)}`);
  return value >> 32n === MAPPED && length >= 96
    ? { width: 32, value: value & 0xffff_ffffn, length: length - 96 }
    : { width, value, length };
}

const parsedLists = new WeakMap<readonly string[], readonly (Prefix | undefined)[]>();

/** Whether `address` is one of `prefixes`, or lies within one. Other text matches nothing. */
export function within(address: string, prefixes: readonly string[]): boolean {
  let networks = parsedLists.get(prefixes);
  if (networks === undefined) parsedLists.set(prefixes, networks = prefixes.map(parsePrefix));
  const host = parsePrefix(withoutZone(address));
  return host !== undefined && networks.some((network) =>
    network?.width === host.width &&
    (host.value ^ network.value) >> BigInt(network.width - network.length) === 0n
  );
}

export function isLinkLocal6(address: string): boolean {
  return within(address, ["fe80::/10"]);
}
