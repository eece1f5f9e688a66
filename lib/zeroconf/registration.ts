/** Probes, announces and defends one service name on one link. Sections are RFC 6762's. */
import type { Cancel, Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import { Answerer, ROUTED_LAG, type Send } from "./answerer.ts";
import type { PublicationOwner, ServiceOffer } from "./channel.ts";
import {
  AUTHORITATIVE_RESPONSE,
  MDNS_PORT,
  OPCODE_AND_RCODE,
  type Packet,
  type ResourceRecord,
  RESPONSE,
  type UdpPeer,
} from "./packet.ts";
import { losesTo, sameName, sameRecord, ServiceRecords, TIME_TO_FORGET } from "./records.ts";

type RegistrationOwner = PublicationOwner & { readonly clock: Clock; readonly send: Send };

const PROBES = 3;
const PROBE_GAP = 250;
const ANNOUNCEMENTS = 3;

export class Registration {
  /** Present once probing has found no conflict. */
  #answerer?: Answerer;
  #announced = false;
  /** Counts the restarts of probing, so that a probe from before a restart is not continued. */
  #round = 0;
  #cancel?: Cancel;
  readonly #owner: RegistrationOwner;
  readonly #offer: ServiceOffer;
  readonly records: ServiceRecords;

  constructor(offer: ServiceOffer, owner: RegistrationOwner) {
    this.records = new ServiceRecords(offer.service, offer.addresses);
    this.#offer = offer;
    this.#owner = owner;
    this.#probeIn(offer.pause + (offer.isRouted ? ROUTED_LAG : 0));
  }

  get announced(): boolean {
    return this.#announced;
  }

  /** Stops answering. With `goodbye`, it also retracts the records that it has sent (§10.1). */
  async withdraw(goodbye: boolean): Promise<void> {
    const probed = this.#answerer !== undefined;
    this.#halt();
    if (!probed || !goodbye) return;
    // The record that lists the service type stays, since other Mandos servers share it.
    const answers = [this.records.pointer, ...this.records.unique].map((each) => ({
      ...each,
      ttl: 0,
    }));
    await this.#owner.send({ flags: AUTHORITATIVE_RESPONSE, answers });
  }

  hear(packet: Packet, peer: UdpPeer): void {
    const { flags = 0, answers = [], additionals = [] } = packet;
    if (flags & OPCODE_AND_RCODE) return; // §18.3, §18.11
    if (flags & RESPONSE) {
      if (peer.port === MDNS_PORT) this.#hearResponse([...answers, ...additionals]); // §6
    } else if (this.#answerer) this.#answerer.hearQuery(packet, peer);
    else this.#hearProbe(packet.authorities ?? []);
  }

  /** In a flood a machine's query may be dropped, so the PTR record is sent unasked. */
  flooded(): void {
    this.#answerer?.repeat(this.records.pointer);
  }

  #hearResponse(records: readonly ResourceRecord[]): void {
    const conflicting = records.find((theirs) => {
      const ours = this.records.uniqueNamed(theirs.name);
      if (ours.length === 0 || theirs.ttl === 0 || theirs.type === "NSEC") return false;
      // While probing, any record of that name is a conflict (§8.1); later, one of our type (§9).
      return !this.#owner.isOurs(theirs) &&
        (this.#answerer === undefined || ours.some(({ type }) => type === theirs.type));
    });
    if (conflicting === undefined) this.#answerer?.hearResponse(records);
    else if (this.#answerer) this.#probeIn(this.#owner.conflictPause());
    else {
      this.#halt();
      this.#owner.lost(sameName(conflicting.name, this.records.hostName) ? "host" : "instance");
    }
  }

  /** §8.2: the loser of a simultaneous probe waits a second, and finds the name taken. */
  #hearProbe(proposed: readonly ResourceRecord[]): void {
    for (const name of [this.records.instanceName, this.records.hostName]) {
      const theirs = proposed.filter((record) => sameName(record.name, name));
      if (theirs.every((record) => this.#owner.isOurs(record))) continue;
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
    const { clock } = this.#owner;
    this.#cancel = clock.at(clock.now() + ms, step);
  }

  #probeIn(pause: number): void {
    this.#halt();
    this.#after(pause, () => this.#probe(0));
  }

  async #probe(sent: number): Promise<void> {
    if (sent === PROBES) return this.#startAnswering();
    const round = this.#round;
    const { instanceName, hostName, unique } = this.records;
    const wasSent = await this.#owner.send({
      // No unicast answer is asked for: Avahi may share the port, and would get it (§15.1).
      questions: [instanceName, hostName].map((name) => ({ name, type: "ANY" })),
      authorities: unique.map((record) => ({ ...record, flush: false })),
    });
    // Sending fails during IPv6 duplicate address detection, and then probing starts again.
    if (round === this.#round) this.#after(PROBE_GAP, () => this.#probe(wasSent ? sent + 1 : 0));
  }

  /**
   * A waiting machine resolves a service only when the PTR record is new to it. It may have this
   * one from a dead server with another port or address, so a goodbye first clears its cache.
   */
  #startAnswering(): void {
    this.#answerer = new Answerer(
      this.records,
      this.#owner.send,
      this.#owner.clock,
      this.#offer.isRouted,
    );
    this.#answerer.retractPointer(TIME_TO_FORGET);
    this.#after(TIME_TO_FORGET, () => {
      this.#announced = true;
      this.#owner.established(this.#offer.service.instance);
      this.#announce(0);
    });
  }

  /** §8.3 */
  #announce(sent: number): void {
    this.#answerer?.multicast(this.records.all);
    if (sent + 1 < ANNOUNCEMENTS) this.#after(SECOND * 2 ** sent, () => this.#announce(sent + 1));
  }

  /** Whether `record` is one of this registration's own. */
  publishes(record: ResourceRecord): boolean {
    return this.records.unique.some((ours) => sameRecord(ours, record));
  }
}
