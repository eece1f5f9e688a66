/** The records that advertise the server (RFC 6763), and how records compare (RFC 6762 §8.2). */
import { Buffer } from "node:buffer";
import { parsePrefix } from "../base/address.ts";
import { nameOf, type Question, type ResourceRecord, sameName, TYPE, u16 } from "./packet.ts";

const SERVICE_TYPE = ["_mandos", "_tcp", "local"] as const;
const ALL_SERVICE_TYPES = ["_services", "_dns-sd", "_udp", "local"] as const;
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

function addressData(address: string): string {
  const { value, width } = parsePrefix(address)!;
  return Buffer.from(value.toString(16).padStart(width / 4, "0"), "hex").toString("latin1");
}

/** The types that a name has, as NSEC lists them, RFC 6762 §6.1. */
function typeBitmap(records: readonly ResourceRecord[]): string {
  const bits = new Uint8Array(1 + (Math.max(...records.map(({ type }) => type)) >> 3));
  for (const { type } of records) bits[type >> 3]! |= 0x80 >> (type & 7);
  return String.fromCharCode(0, bits.length, ...bits);
}

export class Records {
  readonly instanceName: string;
  readonly hostName: string;
  readonly pointer: ResourceRecord;
  /** The records that nobody else may have: SRV, TXT and the addresses. */
  readonly unique: readonly ResourceRecord[];
  readonly all: readonly ResourceRecord[];
  /** NSEC records, which say that a name has no other types, RFC 6762 §6.1. */
  readonly #denials: readonly ResourceRecord[];

  constructor({ instance, host, port }: Identity, addresses: readonly string[]) {
    const name = this.instanceName = nameOf(instance, ...SERVICE_TYPE);
    const target = this.hostName = nameOf(host, "local");
    const shared = (name: string, data: string): ResourceRecord => (
      { name, type: TYPE.PTR, ttl: OTHER_TTL, data }
    );
    const own = (name: string, type: number, ttl: number, data: string): ResourceRecord => (
      { name, type, ttl, flush: true, data }
    );
    this.pointer = shared(nameOf(...SERVICE_TYPE), name);
    this.unique = [
      own(name, TYPE.SRV, HOST_TTL, [0, 0, port].map(u16).join("") + target), // Priority, weight.
      own(name, TYPE.TXT, OTHER_TTL, "\0"), // One empty string, RFC 6763 §6.1.
      ...addresses.map((address) =>
        own(target, address.includes(":") ? TYPE.AAAA : TYPE.A, HOST_TTL, addressData(address))
      ),
    ];
    const enumeration = shared(nameOf(...ALL_SERVICE_TYPES), this.pointer.name);
    this.all = [this.pointer, ...this.unique, enumeration];
    this.#denials = [name, target].map((each) =>
      own(each, TYPE.NSEC, HOST_TTL, each + typeBitmap(this.uniqueNamed(each)))
    );
  }

  uniqueNamed(name: string): ResourceRecord[] {
    return this.unique.filter((record) => sameName(record.name, name));
  }

  answering({ name, type }: Question): ResourceRecord[] {
    const named = (record: ResourceRecord): boolean => sameName(record.name, name);
    const found = this.all.filter((record) =>
      named(record) && (type === TYPE.ANY || type === record.type)
    );
    return found.length > 0 ? found : this.#denials.filter(named);
  }

  /** What the asker will want next, RFC 6763 §12. */
  additionalTo(answers: readonly ResourceRecord[]): ResourceRecord[] {
    const wanted = answers.includes(this.pointer)
      ? this.unique
      : answers.some(({ type }) => type === TYPE.SRV)
      ? this.uniqueNamed(this.hostName)
      : [];
    return wanted.filter((record) => !answers.includes(record));
  }
}

export function sameRecord(a: ResourceRecord, b: ResourceRecord): boolean {
  return a.type === b.type && sameName(a.name, b.name) && a.data === b.data;
}

/** Of two hosts that probe for one name at once, the one whose records sort later wins. */
export function losesTo(
  ours: readonly ResourceRecord[],
  theirs: readonly ResourceRecord[],
): boolean {
  const sorted = (records: readonly ResourceRecord[]): string[] =>
    records.map(({ type, data }) => u16(type) + data).sort();
  const [mine, other] = [sorted(ours), sorted(theirs)];
  const differs = mine.findIndex((record, at) => record !== other[at]);
  return differs < 0 ? other.length > mine.length : mine[differs]! < (other[differs] ?? "");
}
