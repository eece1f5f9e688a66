/** What the responder needs of each way to publish on a link: its own socket, a beacon, or Avahi. */
import type { ResourceRecord } from "./packet.ts";
import type { ServiceInstance } from "./records.ts";

export type PublicationOwner = {
  /** Whether the record is one that we publish, on this link or on another that joins it. */
  isOurs(record: ResourceRecord): boolean;
  /** Somebody else has this name. */
  lost(name: "instance" | "host"): void;
  /** How long to wait before probing after a conflict. */
  conflictPause(): number;
  /** Machines can now find it, under this name. */
  established(instance: string): void;
};

/** One service name on one link. */
export type Publication = {
  readonly announced: boolean;
  /** Ends it. With `goodbye`, it also retracts the records that it has sent (RFC 6762 §10.1). */
  withdraw(goodbye: boolean): Promise<void>;
  publishes?(record: ResourceRecord): boolean;
};

export type ServiceOffer = {
  readonly service: ServiceInstance;
  readonly addresses: readonly string[];
  /** How long to wait before it starts. */
  readonly pause: number;
  /**
   * It is for machines behind a reflector. One on the link should try the main name first, since a
   * firewall or its `allow_from` may let in only its link-local address.
   */
  readonly isRouted: boolean;
};

/** How the log and `--check` tell of each kind of channel, after the link's name. */
export const MEANS = {
  own: "",
  avahi: ", through Avahi",
  beacon: ", by repetition, leaving the mDNS port to Avahi",
} as const;

export type ChannelKind = keyof typeof MEANS;

export type LinkChannel = {
  readonly kind: ChannelKind;
  publish(offer: ServiceOffer, owner: PublicationOwner): Publication;
  close(): void;
};

/** Says that a channel is of no more use. Without an error, another kind has to take its place. */
export type OnClosed = (error?: unknown) => void;
