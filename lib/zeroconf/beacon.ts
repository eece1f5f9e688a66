/**
 * Publishes without keeping the mDNS port, for an Avahi that is stopped and will want the port to
 * itself. Machines take answers only from that port, so it is bound just long enough to send. No
 * query or probe is heard: the records are repeated unasked, under a name that nobody else has.
 */
import type { Cancel, Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import { avahiIsStarting } from "./avahi-setup.ts";
import type {
  LinkChannel,
  OnClosed,
  Publication,
  PublicationOwner,
  ServiceOffer,
} from "./channel.ts";
import type { MulticastLink } from "./links.ts";
import { AUTHORITATIVE_RESPONSE, type ResourceRecord } from "./packet.ts";
import { instanceLabel, ServiceRecords } from "./records.ts";
import { sendOnce } from "./socket.ts";

const BEACON_PERIOD: number = 2 * SECOND;

type Entry = { readonly records: readonly ResourceRecord[]; sent(): void };

export class Beacon implements LinkChannel {
  readonly kind = "beacon";
  readonly #entries = new Set<Entry>();
  #cancel?: Cancel;
  #closed = false;
  readonly #link: MulticastLink;
  readonly #onClosed: OnClosed;
  readonly #clock: Clock;

  constructor(link: MulticastLink, onClosed: OnClosed, clock: Clock) {
    this.#link = link;
    this.#onClosed = onClosed;
    this.#clock = clock;
    this.#repeatIn(0);
  }

  publish({ service, addresses }: ServiceOffer, owner: PublicationOwner): Publication {
    const instance = instanceLabel(service.instance, ` (${service.host.slice(-8)})`);
    const { pointer, unique } = new ServiceRecords({ ...service, instance }, addresses);
    const entry: Entry = {
      records: [pointer, ...unique],
      sent(): void {
        if (!publication.announced) owner.established(instance);
        publication.announced = true;
      },
    };
    const publication = {
      announced: false,
      withdraw: async (goodbye: boolean): Promise<void> => {
        this.#entries.delete(entry);
        if (goodbye) await this.#send([entry.records.map((record) => ({ ...record, ttl: 0 }))]);
      },
    };
    this.#entries.add(entry);
    return publication;
  }

  close(): void {
    this.#closed = true;
    this.#cancel?.();
  }

  #repeatIn(ms: number, mayYield: boolean = true): void {
    this.#cancel = this.#clock.at(this.#clock.now() + ms, async () => {
      // Never twice in a row, or an Avahi that keeps failing to start would silence us.
      if (mayYield && avahiIsStarting()) return this.#repeatIn(BEACON_PERIOD, false);
      const entries = [...this.#entries];
      const wasSent = await this.#send(entries.map(({ records }) => records));
      if (this.#closed) return;
      if (wasSent) entries.forEach((entry) => entry.sent());
      this.#repeatIn(BEACON_PERIOD);
    });
  }

  /** Sends a packet for each list of records. */
  async #send(lists: readonly (readonly ResourceRecord[])[]): Promise<boolean> {
    const packets = lists.map((answers) => ({ flags: AUTHORITATIVE_RESPONSE, answers }));
    try {
      return await sendOnce(this.#link, packets);
    } catch (error) {
      this.#onClosed(error instanceof Deno.errors.AddrInUse ? undefined : error);
      return false;
    }
  }
}
