/** The records that advertise the server (RFC 6763), and how records compare (RFC 6762 §8.2). */
import { type Question, type ResourceRecord, SERVICE_TYPE, sortKey } from "./packet.ts";

const ALL_SERVICE_TYPES = "_services._dns-sd._udp.local";
const MAX_LABEL = 63;

/** RFC 6762 §10: the TTL of records that involve a host name, and that of all others. */
const HOST_TTL = 120;
const OTHER_TTL = 4500;

/** `instance` and `host` are single labels. */
export type ServiceInstance = {
  readonly instance: string;
  readonly host: string;
  readonly port: number;
};

/** A cache drops a record one second after its goodbye, §10.1. The rest is for a slow one. */
export const TIME_TO_FORGET = 1500;

/** `base` is cut so that both fit one label. `suffix` is ASCII. */
export function instanceLabel(base: string, suffix: string): string {
  const room = new Uint8Array(MAX_LABEL - suffix.length);
  return base.slice(0, new TextEncoder().encodeInto(base, room).read) + suffix;
}

/**
 * A service points to a host name of its own, so an Avahi on this host keeps the real one. Being
 * random, it also makes the records of two servers differ, which conflict resolution relies on.
 */
export function freshHostLabel(): string {
  return `mandos-${crypto.getRandomValues(new Uint8Array(5)).toHex()}`;
}

export class ServiceRecords {
  readonly instanceName: string;
  readonly hostName: string;
  /** The PTR record, by which a machine that browses for the service type finds this instance. */
  readonly pointer: ResourceRecord;
  /** The records that nobody else may have: SRV, TXT and the addresses. */
  readonly unique: readonly ResourceRecord[];
  readonly all: readonly ResourceRecord[];
  /** NSEC records, which say that a name has no other types, RFC 6762 §6.1. */
  readonly #negative: readonly ResourceRecord[];

  constructor({ instance, host, port }: ServiceInstance, addresses: readonly string[]) {
    const name = this.instanceName = `${instance}.${SERVICE_TYPE}`;
    const target = this.hostName = `${host}.local`;
    const shared = (name: string, data: string): ResourceRecord => (
      { name, type: "PTR", ttl: OTHER_TTL, data }
    );
    const own = (name: string, type: string, ttl: number, data: unknown): ResourceRecord => (
      { name, type, ttl, flush: true, data }
    );
    this.pointer = shared(SERVICE_TYPE, name);
    this.unique = [
      own(name, "SRV", HOST_TTL, { port, target }),
      own(name, "TXT", OTHER_TTL, ""), // One empty string, RFC 6763 §6.1.
      ...addresses.map((each) => own(target, each.includes(":") ? "AAAA" : "A", HOST_TTL, each)),
    ];
    this.all = [this.pointer, ...this.unique, shared(ALL_SERVICE_TYPES, SERVICE_TYPE)];
    this.#negative = [name, target].map((each) => {
      const rrtypes = this.uniqueNamed(each).map(({ type }) => type);
      return own(each, "NSEC", HOST_TTL, { nextDomain: each, rrtypes });
    });
  }

  uniqueNamed(name: string): ResourceRecord[] {
    return this.unique.filter((record) => sameName(record.name, name));
  }

  answering({ name, type }: Question): ResourceRecord[] {
    const named = (record: ResourceRecord): boolean => sameName(record.name, name);
    const found = this.all.filter((each) => named(each) && (type === "ANY" || type === each.type));
    return found.length > 0 ? found : this.#negative.filter(named);
  }

  /** The records that the querier will want next, RFC 6763 §12. */
  additionalTo(answers: readonly ResourceRecord[]): ResourceRecord[] {
    const wanted = answers.includes(this.pointer)
      ? this.unique
      : answers.some(({ type }) => type === "SRV")
      ? this.uniqueNamed(this.hostName)
      : [];
    return wanted.filter((record) => !answers.includes(record));
  }
}

/** DNS ignores the case of ASCII letters only, RFC 6762 §16. */
export function sameName(a: string, b: string): boolean {
  const lower = (name: string): string => name.replace(/[A-Z]+/g, (run) => run.toLowerCase());
  return a === b || (a.length === b.length && lower(a) === lower(b));
}

export function sameRecord(a: ResourceRecord, b: ResourceRecord): boolean {
  if (a.type !== b.type || !sameName(a.name, b.name)) return false;
  return a.type === "PTR" ? a.data === b.data : sortKey(a) === sortKey(b);
}

/** Of two hosts that probe for one name at once, the one whose records sort later wins. */
export function losesTo(
  ours: readonly ResourceRecord[],
  theirs: readonly ResourceRecord[],
): boolean {
  const [mine, other] = [ours.map(sortKey).sort(), theirs.map(sortKey).sort()];
  const differs = mine.findIndex((record, at) => record !== other[at]);
  return differs < 0 ? other.length > mine.length : mine[differs]! < (other[differs] ?? "");
}
