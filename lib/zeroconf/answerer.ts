/** Answers queries on one link, for records that have been probed. Sections are RFC 6762's. */
import type { Cancel, Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import {
  AUTHORITATIVE_RESPONSE,
  MDNS_PORT,
  type Packet,
  type ResourceRecord,
  TRUNCATED,
  type UdpPeer,
  wantsUnicast,
} from "./packet.ts";
import { Queriers } from "./queriers.ts";
import { sameRecord, type ServiceRecords } from "./records.ts";

/** Sends by multicast, or to `peer`. Resolves to whether the packet was sent. */
export type Send = (packet: Packet, peer?: UdpPeer) => Promise<boolean>;

/** A routed name is told this much later than the main name would be, so that it is tried later. */
export const ROUTED_LAG: number = 1.5 * SECOND;

const LEGACY_TTL = 10;
const UNICASTS_A_SECOND = 50;

export const between = (least: number, most: number): number =>
  least + Math.random() * (most - least);

/** When an answer is to be multicast, and the address that asked for it, if only one did. */
type PendingAnswer = { readonly at: number; readonly querier?: string };

export class Answerer {
  readonly #pending = new Map<ResourceRecord, PendingAnswer>();
  readonly #multicastAt = new Map<ResourceRecord, number>();
  #unicasts = { since: -Infinity, count: 0 };
  #cancel?: Cancel;
  readonly #records: ServiceRecords;
  readonly #send: Send;
  readonly #clock: Clock;
  /** Only a routed name has them. */
  readonly #queriers?: Queriers;

  constructor(records: ServiceRecords, send: Send, clock: Clock, isRouted: boolean) {
    if (isRouted) this.#queriers = new Queriers();
    this.#records = records;
    this.#send = send;
    this.#clock = clock;
  }

  stop(): void {
    this.#cancel?.();
  }

  multicast(answers: readonly ResourceRecord[]): void {
    const now = this.#clock.now();
    for (const record of answers) {
      this.#multicastAt.set(record, now);
      this.#pending.delete(record);
    }
    this.#send(this.#response(answers));
  }

  /** Sends a goodbye for the PTR record alone, and does not multicast that record for `ms`. */
  retractPointer(ms: number): void {
    const { pointer, unique } = this.#records;
    this.#multicastAt.set(pointer, this.#clock.now() + ms - SECOND);
    this.#send({ flags: AUTHORITATIVE_RESPONSE, answers: [{ ...pointer, ttl: 0 }, ...unique] });
  }

  hearQuery(query: Packet, peer: UdpPeer): void {
    const { questions = [], answers: known = [], authorities = [], flags = 0 } = query;
    // Known-answer suppression, §7.1: the querier has the record, with half its TTL or more left.
    const isKnown = (record: ResourceRecord): boolean =>
      known.some((theirs) => sameRecord(record, theirs) && theirs.ttl >= record.ttl / 2);
    // §7.2: a querier's known answers may continue in a later packet.
    for (const [record, { querier }] of this.#pending) {
      if (querier === peer.address && isKnown(record)) this.#pending.delete(record);
    }
    const asked = new Map<ResourceRecord, boolean>();
    for (const question of questions) {
      for (const record of this.#records.answering(question)) {
        asked.set(record, wantsUnicast(question) && (asked.get(record) ?? true));
      }
    }
    for (const record of asked.keys()) if (isKnown(record)) asked.delete(record);
    if (asked.size === 0) return;
    if (peer.port !== MDNS_PORT) return this.#answerLegacy(query, [...asked.keys()], peer);

    const now = this.#clock.now();
    // Every machine on the link hears an answer. One that hears a routed name first tries it first,
    // and then waits two minutes if a firewall drops its packets. So such answers are kept rare.
    const { pointer } = this.#records;
    if (asked.has(pointer) && this.#queriers?.persists(peer.address, now) === false) {
      asked.delete(pointer);
    }
    const isProbe = authorities.length > 0;
    const shared = [...asked.keys()].some((record) => !record.flush);
    const jitter = flags & TRUNCATED ? between(400, 500) : shared ? between(20, 120) : 0; // §6
    const wait = jitter + (this.#queriers && asked.has(pointer) ? ROUTED_LAG : 0);
    const direct: ResourceRecord[] = [];
    for (const [record, unicast] of asked) {
      const last = this.#multicastAt.get(record) ?? -Infinity;
      // §5.4: a record that has not been multicast lately is multicast, even if unicast was asked
      // for. So is the answer to a probe, since a prober that shares its port may miss a unicast.
      if (unicast && now - last < record.ttl * SECOND / 4) direct.push(record);
      if (!direct.includes(record) || isProbe) {
        this.#schedule(record, Math.max(now + wait, last + (isProbe ? 250 : SECOND)), peer.address);
      }
    }
    if (direct.length > 0) this.#unicast(this.#response(direct), peer);
  }

  hearResponse(records: readonly ResourceRecord[]): void {
    for (const ours of this.#records.all) {
      const theirs = records.find((record) => sameRecord(ours, record));
      if (theirs === undefined) continue;
      if (theirs.ttl >= ours.ttl) this.#pending.delete(ours); // §7.4: another host has sent it.
      // §6.6: somebody has said goodbye for a record that is still ours.
      if (theirs.ttl < ours.ttl / 2) this.repeat(ours);
    }
  }

  /** Multicasts `record` as soon as §6 allows. */
  repeat(record: ResourceRecord): void {
    this.#schedule(record, (this.#multicastAt.get(record) ?? 0) + SECOND);
  }

  #response(answers: readonly ResourceRecord[]): Packet {
    const additionals = this.#records.additionalTo(answers);
    return { flags: AUTHORITATIVE_RESPONSE, answers, additionals };
  }

  /** §6.7: a plain DNS resolver gets a unicast answer with a short TTL. */
  #answerLegacy({ id, questions = [] }: Packet, answers: ResourceRecord[], peer: UdpPeer): void {
    const plain = (records: readonly ResourceRecord[]): ResourceRecord[] =>
      records.map((record) => ({ ...record, flush: false, ttl: LEGACY_TTL }));
    this.#unicast({
      flags: AUTHORITATIVE_RESPONSE,
      id,
      questions: questions.filter((each) => this.#records.answering(each).length > 0).slice(0, 8)
        .map(({ name, type }) => ({ name, type })),
      answers: plain(answers),
      additionals: plain(this.#records.additionalTo(answers)),
    }, peer);
  }

  #unicast(packet: Packet, peer: UdpPeer): void {
    const now = this.#clock.now();
    if (now - this.#unicasts.since >= SECOND) this.#unicasts = { since: now, count: 0 };
    if (++this.#unicasts.count <= UNICASTS_A_SECOND) this.#send(packet, peer);
  }

  #schedule(record: ResourceRecord, at: number, querier?: string): void {
    const earlier = this.#pending.get(record) ?? { at, querier };
    this.#pending.set(record, {
      at: Math.min(at, earlier.at),
      querier: earlier.querier === querier ? querier : undefined,
    });
    this.#setTimer();
  }

  #setTimer(): void {
    this.#cancel?.();
    if (this.#pending.size === 0) return;
    this.#cancel = this.#clock.at(
      Math.min(...[...this.#pending.values()].map(({ at }) => at)),
      () => {
        const due = [...this.#pending].filter(([, { at }]) => at <= this.#clock.now());
        if (due.length > 0) this.multicast(due.map(([record]) => record));
        this.#setTimer();
      },
    );
  }
}
