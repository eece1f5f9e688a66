/** Advertises the server under one name on every link, as links and name conflicts come and go. */
import type { Cancel, Clock } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import { quoted } from "../base/text.ts";
import { SECOND } from "../base/time.ts";
import type { Log } from "../system/log.ts";
import { between } from "./answerer.ts";
import type { MulticastLink, Survey } from "./links.ts";
import { instanceLabel, type ServiceInstance, ServiceRecords } from "./records.ts";
import { Registration } from "./registration.ts";
import type { LinkSocket, SocketListener } from "./socket.ts";

export type Network = {
  survey(): Promise<Survey>;
  /** Throws if the link cannot be used. */
  open(link: MulticastLink, listener: SocketListener): LinkSocket;
  close(): Promise<void>;
};

const POLL: number = SECOND;
/** After this many polls with usable links and no announcement, a warning is logged. */
const POLLS_BEFORE_WARNING = 15;

type ActiveLink = {
  readonly link: MulticastLink;
  readonly socket: LinkSocket;
  registration: Registration;
};

/**
 * The service points to a host name of its own, so an Avahi on this host keeps the real one. Being
 * random, it also makes the records of two servers differ, which conflict resolution relies on.
 */
function freshHostLabel(): string {
  return `mandos-${crypto.getRandomValues(new Uint8Array(5)).toHex()}`;
}

export class Responder {
  /** Keyed by the link's JSON, so that any change to a link restarts probing on it. */
  readonly #active = new Map<string, ActiveLink>();
  readonly #loggedErrors = new Set<string>();
  #service: ServiceInstance;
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
    this.#service = { instance: instanceLabel(servicename, 1), host: freshHostLabel(), port };
    this.#network = network;
    this.#clock = clock;
    this.#log = log;
    this.#poll();
  }

  /** The interfaces on which it has announced itself, and still answers. */
  get links(): string[] {
    const announced = [...this.#active.values()].filter(({ registration }) =>
      registration.announced
    );
    return announced.map(({ link }) => link.name).sort();
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#cancelPoll?.();
    await Promise.all([...this.#active.keys()].map((key) => this.#leave(key, true)));
    await this.#network.close();
  }

  async #poll(): Promise<void> {
    try {
      const { links: found, whyNone } = await this.#network.survey();
      if (this.#stopped) return;
      const links = new Map(found.map((link) => [JSON.stringify(link), link]));
      // No goodbye: if the link is still there, the new records replace the old.
      for (const key of this.#active.keys()) if (!links.has(key)) this.#leave(key, false);
      for (const [key, link] of links) if (!this.#active.has(key)) this.#join(key, link);
      this.#noteSilence(found, whyNone);
    } catch (error) {
      this.#logOnce("Zeroconf cannot follow the network", error);
    }
    this.#cancelPoll = this.#clock.at(this.#clock.now() + POLL, () => this.#poll());
  }

  /** Warns that nothing is announced, once for each reason until an announcement succeeds. */
  #noteSilence(links: readonly MulticastLink[], whyNone?: string): void {
    const silent = this.links.length === 0;
    this.#silentPolls = silent && links.length > 0 ? this.#silentPolls + 1 : 0;
    if (!silent) this.#whySilent = undefined;
    const why = this.#silentPolls === POLLS_BEFORE_WARNING
      ? `probing does not finish on ${links.map(({ name }) => name).join(", ")}`
      : whyNone;
    if (why === undefined || why === this.#whySilent) return;
    this.#whySilent = why;
    this.#log.warning(
      `Zeroconf: no link to announce on, so no machine can find this server: ${why}`,
    );
  }

  #logOnce(what: string, error: unknown): void {
    const message = `${what}: ${reasonOf(error)}. It keeps trying`;
    if (!this.#loggedErrors.has(message)) this.#log.error(message);
    this.#loggedErrors.add(message);
  }

  #join(key: string, link: MulticastLink): void {
    const report = (error: unknown): void =>
      this.#logOnce(`Zeroconf cannot use ${link.name}`, error);
    try {
      const socket = this.#network.open(link, {
        hear: (packet, peer) => this.#active.get(key)?.registration.hear(packet, peer),
        flooded: () => this.#active.get(key)?.registration.flooded(),
        broken: (error) => {
          report(error);
          if (this.#active.get(key)?.socket === socket) this.#leave(key, false);
        },
      });
      this.#active.set(key, {
        link,
        socket,
        registration: this.#register(link, socket, between(0, 250)),
      });
    } catch (error) {
      report(error);
    }
  }

  async #leave(key: string, goodbye: boolean): Promise<void> {
    const { registration, socket } = this.#active.get(key)!;
    this.#active.delete(key);
    await registration.withdraw(goodbye);
    socket.close();
  }

  #register(link: MulticastLink, { send }: LinkSocket, pause: number): Registration {
    const { instance } = this.#service;
    return new Registration(new ServiceRecords(this.#service, link.addresses), {
      clock: this.#clock,
      send,
      isOurs: (record) =>
        [...this.#active.values()].some(({ registration }) => registration.publishes(record)),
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
    for (const { registration } of this.#active.values()) registration.withdraw(true);
    const old = this.#service;
    this.#service = name === "host"
      ? { ...old, host: freshHostLabel() }
      : { ...old, instance: instanceLabel(this.#servicename, ++this.#number) };
    this.#log.info(
      `Zeroconf: ${quoted(old[name])} is taken; trying ${quoted(this.#service[name])}`,
    );
    const pause = this.#conflictPause();
    for (const active of this.#active.values()) {
      active.registration = this.#register(active.link, active.socket, pause);
    }
  }
}
