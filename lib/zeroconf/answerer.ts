/** Answers queries on one link, for records that have been probed. Sections are RFC 6762's. */
import type { Cancel, Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import {
  AUTHORITATIVE_RESPONSE,
  MDNS_PORT,
  type Packet,
  type Peer,
  type ResourceRecord,
  TRUNCATED,
} from "./packet.ts";
import { type Records, sameRecord } from "./records.ts";

/** Sends by multicast, or to `peer`. Resolves to whether the packet left. */
export type Send = (packet: Packet, peer?: Peer) => Promise<boolean>;

const LEGACY_TTL = 10;
const UNICASTS_A_SECOND = 50;

export const between = (least: number, most: number): number =>
  least + Math.random() * (most - least);

/** An answer that is due at some time, and who asked for it, if only one did. */
type Owed = { readonly at: number; readonly asker?: string };

export class Answerer {
  readonly #owed = new Map<ResourceRecord, Owed>();
  readonly #multicastAt = new Map<ResourceRecord, number>();
  #unicasts = { since: -Infinity, count: 0 };
  #cancel?: Cancel;
  readonly #records: Records;
  readonly #send: Send;
  readonly #clock: Clock;

  constructor(records: Records, send: Send, clock: Clock) {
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
      this.#owed.delete(record);
    }
    this.#send(this.#response(answers));
  }

  /** Says goodbye for the pointer alone, and keeps it from the link for `ms`, whoever asks. */
  retractPointer(ms: number): void {
    const { pointer, unique } = this.#records;
    this.#multicastAt.set(pointer, this.#clock.now() + ms - SECOND);
    this.#send({ flags: AUTHORITATIVE_RESPONSE, answers: [{ ...pointer, ttl: 0 }, ...unique] });
  }

  hearQuery(query: Packet, peer: Peer): void {
    const { questions = [], answers: known = [], authorities = [], flags = 0 } = query;
    // §7.1: the asker has it, with at least half its life left.
    const isKnown = (record: ResourceRecord): boolean =>
      known.some((theirs) => sameRecord(record, theirs) && theirs.ttl >= record.ttl / 2);
    for (const [record, { asker }] of this.#owed) { // §7.2: its list may go on in a later packet.
      if (asker === peer.address && isKnown(record)) this.#owed.delete(record);
    }
    const asked = new Map<ResourceRecord, boolean>();
    for (const question of questions) {
      for (const record of this.#records.answering(question)) {
        asked.set(record, question.unicast === true && (asked.get(record) ?? true));
      }
    }
    for (const record of asked.keys()) if (isKnown(record)) asked.delete(record);
    if (asked.size === 0) return;
    if (peer.port !== MDNS_PORT) return this.#answerLegacy(query, [...asked.keys()], peer);

    const now = this.#clock.now();
    const isProbe = authorities.length > 0;
    const shared = [...asked.keys()].some((record) => !record.flush);
    const wait = flags & TRUNCATED ? between(400, 500) : shared ? between(20, 120) : 0; // §6
    const direct: ResourceRecord[] = [];
    for (const [record, unicast] of asked) {
      const last = this.#multicastAt.get(record) ?? -Infinity;
      // §5.4: a record that the link has not heard for a while goes to everyone. So does the
      // defence against a probe, since a prober that shares its port may never get a unicast.
      if (unicast && now - last < record.ttl * SECOND / 4) direct.push(record);
      if (!direct.includes(record) || isProbe) {
        this.#owe(record, Math.max(now + wait, last + (isProbe ? 250 : SECOND)), peer.address);
      }
    }
    if (direct.length > 0) this.#unicast(this.#response(direct), peer);
  }

  hearResponse(records: readonly ResourceRecord[]): void {
    for (const ours of this.#records.all) {
      const theirs = records.find((record) => sameRecord(ours, record));
      if (theirs === undefined) continue;
      if (theirs.ttl >= ours.ttl) this.#owed.delete(ours); // §7.4: it has just been said.
      // §6.6: somebody has said goodbye for a record that is still ours.
      if (theirs.ttl < ours.ttl / 2) this.repeat(ours);
    }
  }

  /** Multicasts `record` as soon as §6 allows. */
  repeat(record: ResourceRecord): void {
    this.#owe(record, (this.#multicastAt.get(record) ?? 0) + SECOND);
  }

  #response(answers: readonly ResourceRecord[]): Packet {
    const additionals = this.#records.additionalTo(answers);
    return { flags: AUTHORITATIVE_RESPONSE, answers, additionals };
  }

  /** §6.7: an ordinary resolver gets an ordinary answer, which it may not keep for long. */
  #answerLegacy({ id, questions = [] }: Packet, answers: ResourceRecord[], peer: Peer): void {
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

  #unicast(packet: Packet, peer: Peer): void {
    const now = this.#clock.now();
    if (now - this.#unicasts.since >= SECOND) this.#unicasts = { since: now, count: 0 };
    if (++this.#unicasts.count <= UNICASTS_A_SECOND) this.#send(packet, peer);
  }

  #owe(record: ResourceRecord, at: number, asker?: string): void {
    const earlier = this.#owed.get(record) ?? { at, asker };
    this.#owed.set(record, {
      at: Math.min(at, earlier.at),
      asker: earlier.asker === asker ? asker : undefined,
    });
    this.#planPayment();
  }

  #planPayment(): void {
    this.#cancel?.();
    if (this.#owed.size === 0) return;
    this.#cancel = this.#clock.at(Math.min(...[...this.#owed.values()].map(({ at }) => at)), () => {
      const due = [...this.#owed].filter(([, { at }]) => at <= this.#clock.now());
      if (due.length > 0) this.multicast(due.map(([record]) => record));
      this.#planPayment();
    });
  }
}
