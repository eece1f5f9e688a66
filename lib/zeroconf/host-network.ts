/** The host's real links, and the choice of a channel on each, which depends on its Avahi. */
import type { Clock } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import { avahiChannel, type AvahiDaemon, heldPortError } from "./avahi-channel.ts";
import { AVAHI_CONF, type AvahiSetup, optionAgainst, readAvahiSetup } from "./avahi-setup.ts";
import { Beacon } from "./beacon.ts";
import type { ChannelKind, LinkChannel, OnClosed } from "./channel.ts";
import { Devices } from "./devices.ts";
import { type MulticastLink, type Scope, type Survey, survey } from "./links.ts";
import { ownChannel } from "./own-channel.ts";
import { freshHostLabel } from "./records.ts";
import type { Network } from "./responder.ts";
import { isPortHeld, openSocket } from "./socket.ts";

export type HostOptions = {
  readonly scope: Scope;
  /** Whether to announce only where Avahi's allow-interfaces and deny-interfaces would. */
  readonly keepsAvahiLists: boolean;
  /** As it was at start-up, when the server could read more. */
  readonly avahiSetup: AvahiSetup;
  loadAvahi(): Promise<AvahiDaemon>;
};

export class HostNetwork implements Network {
  #setup: AvahiSetup;
  #avahi?: Promise<AvahiDaemon>;
  /** Where the port was held although Avahi's file does not say so. Its holder may come back. */
  readonly #heldUnexplained = new Set<MulticastLink["family"]>();
  /** For each open channel, a function that closes it if another kind is now due. */
  readonly #reviews = new Set<() => void>();
  readonly #devices = new Devices();
  readonly #options: HostOptions;
  readonly #clock: Clock;

  constructor(options: HostOptions, clock: Clock) {
    this.#setup = options.avahiSetup;
    this.#options = options;
    this.#clock = clock;
  }

  readSetup(): void {
    this.#setup = readAvahiSetup(this.#setup);
    for (const review of this.#reviews) review();
  }

  async survey(): Promise<Survey> {
    this.readSetup();
    const { scope, keepsAvahiLists } = this.#options;
    const all = await survey(Deno.networkInterfaces(), (each) => this.#devices.read(each), scope);
    const found = { ...all, links: all.links.filter((link) => !this.#mayHoldUp(link, all.links)) };
    const against = ({ name }: MulticastLink): string | undefined =>
      optionAgainst(this.#setup, name);
    const options = [...new Set(found.links.flatMap((link) => against(link) ?? []))].sort();
    if (scope.interface !== "" || options.length === 0) return found;

    const lists = `${options.join(" and ")} in ${AVAHI_CONF}`;
    if (!keepsAvahiLists) {
      return { ...found, remark: `ignores ${lists}. To keep it to one link, set "interface"` };
    }
    const links = found.links.filter((link) => against(link) === undefined);
    const whyNone = links.length === 0 ? `every link is ruled out by ${lists}` : undefined;
    return { links, whyNone, remark: `keeps to ${lists}` };
  }

  open(link: MulticastLink, onClosed: OnClosed): LinkChannel {
    const kind = this.#kindFor(link);
    if (kind === "avahi") return avahiChannel(link, this.#loadAvahi(), onClosed);
    const channel = kind === "beacon"
      ? new Beacon(link, onClosed, this.#clock)
      : ownChannel((listener) => openSocket(link, listener, this.#clock), onClosed, this.#clock);
    const review = (): void => {
      if (this.#mustLeavePort(link) !== (kind === "beacon")) onClosed();
    };
    this.#reviews.add(review);
    return {
      kind,
      publish: (offer, owner) => channel.publish(offer, owner),
      close: () => {
        this.#reviews.delete(review);
        channel.close();
      },
    };
  }

  /** The kind of channel that `open` would give. It throws if that would fail. Nothing is sent. */
  async rehearse(link: MulticastLink): Promise<ChannelKind> {
    const kind = this.#kindFor(link);
    if (kind !== "avahi") return kind;
    try {
      const group = await (await this.#loadAvahi()).newGroup();
      const host = freshHostLabel();
      await group.add(link, { instance: host, host, port: 1 }, [...link.addresses, ...link.routed]);
      await group.free();
      return kind;
    } catch (error) {
      throw heldPortError(reasonOf(error));
    }
  }

  async close(): Promise<void> {
    await this.#avahi?.then((avahi) => avahi.close(), () => {});
    await this.#devices.close();
  }

  #loadAvahi(): Promise<AvahiDaemon> {
    return this.#avahi ??= this.#options.loadAvahi();
  }

  #mustLeavePort({ family }: MulticastLink): boolean {
    return (this.#setup.exclusive && this.#setup.uses[family]) || this.#heldUnexplained.has(family);
  }

  /**
   * Only our own responder can hold a routed name back until the main name has been tried. Without
   * it, an interface that has IPv6 gets no IPv4 names, at which a firewall may keep a machine waiting.
   */
  #mayHoldUp(link: MulticastLink, links: readonly MulticastLink[]): boolean {
    return link.family === "IPv4" && this.#mustLeavePort(link) &&
      links.some(({ name, family }) => name === link.name && family === "IPv6");
  }

  #kindFor(link: MulticastLink): ChannelKind {
    if (!isPortHeld(link)) return this.#mustLeavePort(link) ? "beacon" : "own";
    if (!this.#mustLeavePort(link)) this.#heldUnexplained.add(link.family);
    // Avahi takes records for a link that it does not use, and calls them established.
    const option = this.#setup.uses[link.family]
      ? optionAgainst(this.#setup, link.name)
      : `use-${link.family.toLowerCase()}=no`;
    if (option === undefined) return "avahi";
    throw heldPortError(`${option} in ${AVAHI_CONF} keeps Avahi off that link`);
  }
}
