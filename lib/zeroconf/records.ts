/** The records that advertise the server (RFC 6763), and how records compare (RFC 6762 §8.2). */
import { Buffer } from "node:buffer";
import { parsePrefix } from "../base/address.ts";
import { type Question, type ResourceRecord, sameName, type Service } from "./packet.ts";

const SERVICE_TYPE = "_mandos._tcp.local";
const ALL_SERVICE_TYPES = "_services._dns-sd._udp.local";
const MAX_LABEL = 63;

/** RFC 6762 §10: records that involve a host name, and all others. */
const HOST_TTL = 120;
const OTHER_TTL = 4500;

/** `instance` and `host` are single labels. */
export type Identity = { readonly instance: string; readonly host: string; readonly port: number };

/** "Mandos", then "Mandos #2" and so on, cut to fit one label. */
export function instanceLabel(base: string, number: number): string {
  const suffix = number === 1 ? "" : ` #${number}`;
  const room = new Uint8Array(MAX_LABEL - suffix.length);
  return base.slice(0, new TextEncoder().encodeInto(base, room).read) + suffix;
}

export class Records {
  readonly instanceName: string;
  readonly hostName: string;
  readonly pointer: ResourceRecord;
  readonly enumeration: ResourceRecord;
  /** The records that nobody else may have: SRV, TXT and the addresses. */
  readonly unique: readonly ResourceRecord[];
  /** NSEC records, which say that a name has no other types, RFC 6762 §6.1. */
  readonly #denials: readonly ResourceRecord[];

  constructor({ instance, host, port }: Identity, addresses: readonly string[]) {
    const name = this.instanceName = `${instance}.${SERVICE_TYPE}`;
    const target = this.hostName = `${host}.local`;
    const own = (name: string, type: string, ttl: number, data: unknown): ResourceRecord => (
      { name, type, ttl, flush: true, data }
    );
    this.pointer = { name: SERVICE_TYPE, type: "PTR", ttl: OTHER_TTL, data: name };
    this.enumeration = { name: ALL_SERVICE_TYPES, type: "PTR", ttl: OTHER_TTL, data: SERVICE_TYPE };
    this.unique = [
      own(name, "SRV", HOST_TTL, { priority: 0, weight: 0, port, target }),
      own(name, "TXT", OTHER_TTL, [Buffer.alloc(0)]), // One empty string, RFC 6763 §6.1.
      ...addresses.map((address) =>
        own(target, address.includes(":") ? "AAAA" : "A", HOST_TTL, address)
      ),
    ];
    this.#denials = [name, target].map((nextDomain) => {
      const rrtypes = this.uniqueNamed(nextDomain).map(({ type }) => type);
      return own(nextDomain, "NSEC", HOST_TTL, { nextDomain, rrtypes });
    });
  }

  get all(): readonly ResourceRecord[] {
    return [this.pointer, ...this.unique, this.enumeration];
  }

  uniqueNamed(name: string): ResourceRecord[] {
    return this.unique.filter((record) => sameName(record.name, name));
  }

  answering({ name, type }: Question): ResourceRecord[] {
    const named = (record: ResourceRecord): boolean => sameName(record.name, name);
    const found = this.all.filter((record) =>
      named(record) && (type === "ANY" || type === record.type)
    );
    return found.length > 0 ? found : this.#denials.filter(named);
  }

  /** What the asker will want next, RFC 6763 §12. */
  additionalTo(answers: readonly ResourceRecord[]): ResourceRecord[] {
    const wanted = answers.includes(this.pointer)
      ? this.unique
      : answers.some(({ type }) => type === "SRV")
      ? this.uniqueNamed(this.hostName)
      : [];
    return wanted.filter((record) => !answers.includes(record));
  }
}

const hex = (value: number | bigint, bytes: number): string =>
  value.toString(16).padStart(2 * bytes, "0");

function counted(strings: readonly (string | Uint8Array)[]): string {
  return strings.map((text) => Buffer.from(text)).map((bytes) =>
    hex(bytes.length, 1) + bytes.toString("hex")
  ).join("");
}

/** A record's type and data as they are on the wire, in hex, which sorts as the bytes do. */
function wireForm({ type, data }: ResourceRecord): string {
  switch (type) {
    case "A":
      return hex(1, 2) + hex(parsePrefix(data as string)?.value ?? 0, 4);
    case "PTR":
      return hex(12, 2) + counted((data as string).toLowerCase().split("."));
    case "TXT":
      return hex(16, 2) + (counted(data as Uint8Array[]) || "00");
    case "AAAA":
      return hex(28, 2) + hex(parsePrefix(data as string)?.value ?? 0, 16);
    case "SRV": {
      const { priority, weight, port, target } = data as Service;
      return [33, priority, weight, port].map((value) => hex(value, 2)).join("") +
        counted([...target.split("."), ""]);
    }
    default:
      return `ffff${type}`;
  }
}

export function sameRecord(a: ResourceRecord, b: ResourceRecord): boolean {
  return a.type === b.type && sameName(a.name, b.name) && wireForm(a) === wireForm(b);
}

/** Of two hosts that probe for one name at once, the one whose records sort later wins. */
export function losesTo(
  ours: readonly ResourceRecord[],
  theirs: readonly ResourceRecord[],
): boolean {
  const sorted = (records: readonly ResourceRecord[]): string =>
    records.map(wireForm).sort().join(" ");
  return sorted(ours) < sorted(theirs);
}
