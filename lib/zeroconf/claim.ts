/** Claims the server's names on one link, and holds them. Sections are RFC 6762's. */
import type { Cancel, Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import { Answerer, type Send } from "./answerer.ts";
import {
  AUTHORITATIVE_RESPONSE,
  MDNS_PORT,
  OPCODE_AND_RCODE,
  type Packet,
  type Peer,
  type ResourceRecord,
  RESPONSE,
  sameName,
  TYPE,
} from "./packet.ts";
import { losesTo, type Records, sameRecord } from "./records.ts";

export type Claimant = {
  readonly clock: Clock;
  readonly send: Send;
  /** Whether the record is one that we publish, on this link or on another that joins it. */
  isOurs(record: ResourceRecord): boolean;
  /** Somebody else has this name. */
  lost(name: "instance" | "host"): void;
  /** How long to wait before probing after a conflict. */
  conflictPause(): number;
  established(): void;
};

const PROBES = 3;
const PROBE_GAP = 250;
const ANNOUNCEMENTS = 3;
/** A cache drops a record one second after its goodbye, §10.1. The rest is for a slow one. */
const TIME_TO_FORGET = 1500;

export class Claim {
  /** Present once the names have been won. */
  #answerer?: Answerer;
  #announced = false;
  /** Changes whenever the sequence starts afresh, which ends any step that is under way. */
  #round = 0;
  #cancel?: Cancel;
  readonly #claimant: Claimant;

  constructor(readonly records: Records, claimant: Claimant, pause: number) {
    this.#claimant = claimant;
    this.#probeIn(pause);
  }

  get announced(): boolean {
    return this.#announced;
  }

  /** Falls silent, with a goodbye (§10.1) if the link has been told of us. */
  async withdraw(goodbye: boolean): Promise<void> {
    const told = this.#answerer !== undefined;
    this.#halt();
    if (!told || !goodbye) return;
    // The enumeration stays: other Mandos servers share it.
    const answers = [this.records.pointer, ...this.records.unique].map((each) => ({
      ...each,
      ttl: 0,
    }));
    await this.#claimant.send({ flags: AUTHORITATIVE_RESPONSE, answers });
  }

  hear(packet: Packet, peer: Peer): void {
    const { flags = 0, answers = [], additionals = [] } = packet;
    if (flags & OPCODE_AND_RCODE) return; // §18.3, §18.11
    if (flags & RESPONSE) {
      if (peer.port === MDNS_PORT) this.#hearResponse([...answers, ...additionals]); // §6
    } else if (this.#answerer) this.#answerer.hearQuery(packet, peer);
    else this.#hearProbe(packet.authorities ?? []);
  }

  /** Queries are being lost, so it answers the one that matters without having heard it. */
  flooded(): void {
    this.#answerer?.repeat(this.records.pointer);
  }

  #hearResponse(records: readonly ResourceRecord[]): void {
    const rival = records.find((theirs) => {
      const ours = this.records.uniqueNamed(theirs.name);
      if (ours.length === 0 || theirs.ttl === 0 || theirs.type === TYPE.NSEC) return false;
      // While probing, any record of that name is a conflict (§8.1); later, one of our type (§9).
      return !this.#claimant.isOurs(theirs) &&
        (this.#answerer === undefined || ours.some(({ type }) => type === theirs.type));
    });
    if (rival === undefined) this.#answerer?.hearResponse(records);
    else if (this.#answerer) this.#probeIn(this.#claimant.conflictPause());
    else {
      this.#halt();
      this.#claimant.lost(sameName(rival.name, this.records.hostName) ? "host" : "instance");
    }
  }

  /** §8.2: the loser of a simultaneous probe waits a second, and finds the name taken. */
  #hearProbe(proposed: readonly ResourceRecord[]): void {
    for (const name of [this.records.instanceName, this.records.hostName]) {
      const theirs = proposed.filter((record) => sameName(record.name, name));
      if (theirs.every((record) => this.#claimant.isOurs(record))) continue;
      if (losesTo(this.records.uniqueNamed(name), theirs)) return this.#probeIn(SECOND);
    }
  }

  #halt(): void {
    this.#round++;
    this.#cancel?.();
    this.#answerer?.stop();
    this.#answerer = undefined;
    this.#announced = false;
  }

  #after(ms: number, step: () => void): void {
    const { clock } = this.#claimant;
    this.#cancel = clock.at(clock.now() + ms, step);
  }

  #probeIn(pause: number): void {
    this.#halt();
    this.#after(pause, () => this.#probe(0));
  }

  async #probe(sent: number): Promise<void> {
    if (sent === PROBES) return this.#begin();
    const round = this.#round;
    const { instanceName, hostName, unique } = this.records;
    const left = await this.#claimant.send({
      // No unicast answer is asked for: Avahi may share the port, and would get it (§15.1).
      questions: [instanceName, hostName].map((name) => ({ name, type: TYPE.ANY })),
      authorities: unique.map((record) => ({ ...record, flush: false })),
    });
    // Nothing leaves while the kernel is still checking that our address is unique.
    if (round === this.#round) this.#after(PROBE_GAP, () => this.#probe(left ? sent + 1 : 0));
  }

  /**
   * A waiting machine resolves a service only when its pointer is new. It may hold this one from a
   * server that died, with another port or address, so it is first made to forget it.
   */
  #begin(): void {
    this.#answerer = new Answerer(this.records, this.#claimant.send, this.#claimant.clock);
    this.#answerer.retractPointer(TIME_TO_FORGET);
    this.#after(TIME_TO_FORGET, () => {
      this.#announced = true;
      this.#claimant.established();
      this.#announce(0);
    });
  }

  /** §8.3 */
  #announce(sent: number): void {
    this.#answerer?.multicast(this.records.all);
    if (sent + 1 < ANNOUNCEMENTS) this.#after(SECOND * 2 ** sent, () => this.#announce(sent + 1));
  }

  /** Whether `record` is one of this claim's own. */
  publishes(record: ResourceRecord): boolean {
    return this.records.unique.some((ours) => sameRecord(ours, record));
  }
}
