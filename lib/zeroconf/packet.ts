/** DNS messages in the form that npm:multicast-dns gives and takes them. */

export type Question = { readonly name: string; readonly type: string; readonly class?: string };

export type Service = {
  readonly priority: number;
  readonly weight: number;
  readonly port: number;
  readonly target: string;
};

export type ResourceRecord = {
  readonly name: string;
  readonly type: string;
  readonly class?: string;
  /** In seconds. */
  readonly ttl: number;
  /** The cache-flush bit, which marks a record as unique to one responder. */
  readonly flush?: boolean;
  readonly data: unknown;
};

export type Packet = {
  readonly type: "query" | "response";
  readonly id?: number;
  readonly flags?: number;
  readonly questions?: readonly Question[];
  readonly answers?: readonly ResourceRecord[];
  readonly authorities?: readonly ResourceRecord[];
  readonly additionals?: readonly ResourceRecord[];
};

export type Peer = { readonly address: string; readonly port: number };

export const MDNS_PORT = 5353;
export const AUTHORITATIVE = 0x0400;
export const TRUNCATED = 0x0200;
export const OPCODE_AND_RCODE = 0x780f;

/** The library takes the unicast-response bit for part of the class: IN is 1 and ANY is 255. */
export function wantsUnicast(question: Question): boolean {
  return question.class === "UNKNOWN_32769" || question.class === "UNKNOWN_33023";
}

export function isInternet(question: Question): boolean {
  return question.class === "IN" || question.class === "ANY" || wantsUnicast(question);
}

/** DNS ignores the case of ASCII letters only, RFC 6762 §16. */
export function sameName(a: string, b: string): boolean {
  const fold = (name: string): string => name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
  return a.length === b.length && fold(a) === fold(b);
}
