/** Advertises the server under one name on every link, as links and rivals come and go. */
import type { Cancel, Clock } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import { quoted } from "../base/text.ts";
import { SECOND } from "../base/time.ts";
import type { Log } from "../system/log.ts";
import { between } from "./answerer.ts";
import { Claim } from "./claim.ts";
import type { Link, Survey } from "./links.ts";
import { type Identity, instanceLabel, Records } from "./records.ts";
import type { LinkSocket, SocketListener } from "./socket.ts";

export type Network = {
  survey(): Promise<Survey>;
  /** Throws if the link cannot be used. */
  open(link: Link, listener: SocketListener): LinkSocket;
  close(): Promise<void>;
};

const POLL: number = SECOND;
/** So many looks at links that never get as far as an announcement are worth a warning. */
const PATIENCE = 15;

type Presence = { readonly link: Link; readonly socket: LinkSocket; claim: Claim };

/**
 * The service points to a host name of its own, so an Avahi on this host keeps the real one. Being
 * random, it also makes the records of two servers differ, which conflict resolution relies on.
 */
function freshHostLabel(): string {
  return `mandos-${crypto.getRandomValues(new Uint8Array(5)).toHex()}`;
}

export class Responder {
  /** By the description of the link, so that any change to a link starts it afresh. */
  readonly #presences = new Map<string, Presence>();
  readonly #complaints = new Set<string>();
  #identity: Identity;
  #number = 1;
  #stopped = false;
  #conflicts: number[] = [];
  #silentPolls = 0;
  #whySilent?: string;
  #cancelPoll?: Cancel;
  readonly #servicename: string;
  readonly #network: Network;
  readonly #clock: Clock;
  readonly #log: Log;

  constructor(servicename: string, port: number, network: Network, clock: Clock, log: Log) {
    this.#servicename = servicename;
    this.#identity = { instance: instanceLabel(servicename, 1), host: freshHostLabel(), port };
    this.#network = network;
    this.#clock = clock;
    this.#log = log;
    this.#poll();
  }

  /** The interfaces on which it has announced itself, and still answers. */
  get links(): string[] {
    const announced = [...this.#presences.values()].filter(({ claim }) => claim.announced);
    return announced.map(({ link }) => link.name).sort();
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#cancelPoll?.();
    await Promise.all([...this.#presences.keys()].map((key) => this.#leave(key, true)));
    await this.#network.close();
  }

  async #poll(): Promise<void> {
    try {
      const { links: found, whyNone } = await this.#network.survey();
      if (this.#stopped) return;
      const links = new Map(found.map((link) => [JSON.stringify(link), link]));
      // No goodbye: if the link is still there, the new records replace the old.
      for (const key of this.#presences.keys()) if (!links.has(key)) this.#leave(key, false);
      for (const [key, link] of links) if (!this.#presences.has(key)) this.#join(key, link);
      this.#noteSilence(found, whyNone);
    } catch (error) {
      this.#complain("Zeroconf cannot follow the network", error);
    }
    this.#cancelPoll = this.#clock.at(this.#clock.now() + POLL, () => this.#poll());
  }

  /** Warns once for each reason, until it has been heard again. */
  #noteSilence(links: readonly Link[], whyNone?: string): void {
    const silent = this.links.length === 0;
    this.#silentPolls = silent && links.length > 0 ? this.#silentPolls + 1 : 0;
    if (!silent) this.#whySilent = undefined;
    const why = this.#silentPolls === PATIENCE
      ? `probing does not finish on ${links.map(({ name }) => name).join(", ")}`
      : whyNone;
    if (why === undefined || why === this.#whySilent) return;
    this.#whySilent = why;
    this.#log.warning(
      `Zeroconf: no link to announce on, so no machine can find this server: ${why}`,
    );
  }

  #complain(what: string, error: unknown): void {
    const message = `${what}: ${reasonOf(error)}. It keeps trying`;
    if (!this.#complaints.has(message)) this.#log.error(message);
    this.#complaints.add(message);
  }

  #join(key: string, link: Link): void {
    const complain = (error: unknown): void =>
      this.#complain(`Zeroconf cannot use ${link.name}`, error);
    try {
      const socket = this.#network.open(link, {
        hear: (packet, peer) => this.#presences.get(key)?.claim.hear(packet, peer),
        flooded: () => this.#presences.get(key)?.claim.flooded(),
        broken: (error) => {
          complain(error);
          if (this.#presences.get(key)?.socket === socket) this.#leave(key, false);
        },
      });
      this.#presences.set(key, { link, socket, claim: this.#claim(link, socket, between(0, 250)) });
    } catch (error) {
      complain(error);
    }
  }

  async #leave(key: string, goodbye: boolean): Promise<void> {
    const { claim, socket } = this.#presences.get(key)!;
    this.#presences.delete(key);
    await claim.withdraw(goodbye);
    socket.close();
  }

  #claim(link: Link, { send }: LinkSocket, pause: number): Claim {
    const { instance } = this.#identity;
    return new Claim(new Records(this.#identity, link.addresses), {
      clock: this.#clock,
      send,
      isOurs: (record) =>
        [...this.#presences.values()].some(({ claim }) => claim.publishes(record)),
      lost: (name) => this.#rename(name),
      conflictPause: () => this.#conflictPause(),
      established: () =>
        this.#log.info(
          `Zeroconf: announcing ${quoted(instance)} on ${link.name} at ${
            link.addresses.join(", ")
          }`,
        ),
    }, pause);
  }

  /** RFC 6762 §8.1: after fifteen quick conflicts, probe only every five seconds while they last. */
  #conflictPause(): number {
    const now = this.#clock.now();
    this.#conflicts = [...this.#conflicts.slice(-14), now];
    const storm = this.#conflicts.length === 15 && now - this.#conflicts[0]! < 80 * SECOND;
    return storm ? 5 * SECOND : between(0, 250);
  }

  #rename(name: "instance" | "host"): void {
    for (const { claim } of this.#presences.values()) claim.withdraw(true);
    const old = this.#identity;
    this.#identity = name === "host"
      ? { ...old, host: freshHostLabel() }
      : { ...old, instance: instanceLabel(this.#servicename, ++this.#number) };
    this.#log.info(
      `Zeroconf: ${quoted(old[name])} is taken; trying ${quoted(this.#identity[name])}`,
    );
    const pause = this.#conflictPause();
    for (const presence of this.#presences.values()) {
      presence.claim = this.#claim(presence.link, presence.socket, pause);
    }
  }
}
