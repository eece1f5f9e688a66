/** Starts the responder on the host's real network, or says what it would do there. */
import type { Clock } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import { systemClock } from "../system/clock.ts";
import type { Log } from "../system/log.ts";
import { watchAvahiSetup } from "./avahi-setup.ts";
import type { ChannelKind } from "./channel.ts";
import { HostNetwork, type HostOptions } from "./host-network.ts";
import type { MulticastLink, Survey } from "./links.ts";
import { type Network, Responder } from "./responder.ts";

export type Prospect = {
  readonly link: MulticastLink;
  readonly kind?: ChannelKind;
  /** Why the link cannot be used, if it has no `kind`. */
  readonly fault?: string;
};

/** Where and how a server would announce now. Nothing is sent. */
export async function wouldAnnounce(
  options: HostOptions,
): Promise<Survey & { readonly prospects: readonly Prospect[] }> {
  const network = new HostNetwork(options, systemClock);
  try {
    const found = await network.survey();
    const prospects = await Promise.all(found.links.map((link) =>
      network.rehearse(link).then(
        (kind) => ({ link, kind }),
        (error) => ({ link, fault: reasonOf(error) }),
      )
    ));
    return { ...found, prospects };
  } finally {
    await network.close();
  }
}

export function announce(
  servicename: string,
  port: number,
  options: HostOptions,
  clock: Clock,
  log: Log,
): Responder {
  const host = new HostNetwork(options, clock);
  // Avahi is often restarted right after an edit, and the port must be free by then.
  const stopWatching = watchAvahiSetup(() => host.readSetup());
  const network: Network = {
    survey: () => host.survey(),
    open: (link, onClosed) => host.open(link, onClosed),
    close(): Promise<void> {
      stopWatching();
      return host.close();
    },
  };
  return new Responder(servicename, port, network, clock, log);
}
