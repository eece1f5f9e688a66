/** Publishes through the host's Avahi, when that has the mDNS port to itself. */
import { reasonOf } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import { delay } from "../system/clock.ts";
import type {
  LinkChannel,
  OnClosed,
  Publication,
  PublicationOwner,
  ServiceOffer,
} from "./channel.ts";
import type { MulticastLink } from "./links.ts";
import { type ServiceInstance, TIME_TO_FORGET } from "./records.ts";

/** Records that Avahi publishes and withdraws together. Every method rejects once Avahi is gone. */
export type EntryGroup = {
  /** False if another program on this host has one of the names. Nothing is sent yet. */
  add(
    link: MulticastLink,
    service: ServiceInstance,
    addresses: readonly string[],
  ): Promise<boolean>;
  commit(): Promise<unknown>;
  state(): Promise<"registering" | "established" | "collision">;
  /** Says goodbye for the records, and empties the group. */
  reset(): Promise<unknown>;
  free(): Promise<unknown>;
};

export type AvahiDaemon = { newGroup(): Promise<EntryGroup>; close(): void };

const POLL_WHILE_REGISTERING = 250;

export function heldPortError(reason: string): Error {
  return new Error(`another program has UDP port 5353 to itself, and ${reason}`);
}

class AvahiPublication implements Publication {
  announced = false;
  withdrawn = false;
  #group?: Promise<EntryGroup>;

  constructor(readonly link: MulticastLink, readonly offer: ServiceOffer) {}

  /** Avahi always says goodbye. */
  async withdraw(): Promise<void> {
    this.withdrawn = true;
    await this.#group?.then((group) => group.free()).catch(() => {});
  }

  /** Resolves once the name is lost or withdrawn. */
  async run(avahi: Promise<AvahiDaemon>, owner: PublicationOwner): Promise<void> {
    const [daemon] = await Promise.all([avahi, delay(this.offer.pause)]);
    if (this.withdrawn) return;
    const group = await (this.#group = daemon.newGroup());
    await this.#holdName(group, owner);
    if (!this.withdrawn) owner.lost("instance");
  }

  /** Resolves on a collision. Once the group is freed, the next call to it rejects. */
  async #holdName(group: EntryGroup, owner: PublicationOwner): Promise<void> {
    // A waiting machine may have the name from a dead server, so a goodbye first clears its cache.
    if (!await this.#register(group)) return;
    await group.reset();
    await delay(TIME_TO_FORGET);
    if (!await this.#register(group) || this.withdrawn) return;
    this.announced = true;
    owner.established(this.offer.service.instance);
    // Asking also shows when Avahi has gone, which no signal of the group would.
    while (await group.state() !== "collision") await delay(SECOND);
  }

  async #register(group: EntryGroup): Promise<boolean> {
    if (!await group.add(this.link, this.offer.service, this.offer.addresses)) return false;
    await group.commit();
    for (;; await delay(POLL_WHILE_REGISTERING)) {
      const state = await group.state();
      if (state !== "registering") return state === "established";
    }
  }
}

export function avahiChannel(
  link: MulticastLink,
  avahi: Promise<AvahiDaemon>,
  onClosed: OnClosed,
): LinkChannel {
  return {
    kind: "avahi",
    publish(offer, owner) {
      const publication = new AvahiPublication(link, offer);
      publication.run(avahi, owner).catch((error) => {
        if (publication.withdrawn) return;
        // An Avahi that worked has most likely stopped. If it is worse, the next attempt says so.
        onClosed(publication.announced ? undefined : heldPortError(reasonOf(error)));
      });
      return publication;
    },
    close: () => {},
  };
}
