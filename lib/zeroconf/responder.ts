/**
 * Advertises the server on every link, as links and name conflicts come and go. A machine tries
 * every service name but only one address of each, so each routed address has a name of its own.
 */
import type { Cancel, Clock } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import { quoted } from "../base/text.ts";
import { SECOND } from "../base/time.ts";
import type { Log } from "../system/log.ts";
import { between } from "./answerer.ts";
import { type LinkChannel, MEANS, type OnClosed, type Publication } from "./channel.ts";
import type { MulticastLink, Survey } from "./links.ts";
import type { ResourceRecord } from "./packet.ts";
import { freshHostLabel, instanceLabel, type ServiceInstance } from "./records.ts";

export type Network = {
  survey(): Promise<Survey>;
  /** Throws if the link cannot be used. */
  open(link: MulticastLink, onClosed: OnClosed): LinkChannel;
  close(): Promise<void>;
};

const POLL: number = SECOND;
/** After this many polls with usable links and no announcement, a warning is logged. */
const POLLS_BEFORE_WARNING = 15;

/** Which of the server's names: a routed address, or MAIN for the name that has no address in it. */
type NameKey = string;
const MAIN: NameKey = "";

type Name = ServiceInstance & { readonly number: number };

type ActiveLink = {
  readonly link: MulticastLink;
  readonly channel: LinkChannel;
  readonly publications: Map<NameKey, Publication>;
};

function nameKeysOf({ addresses, routed }: MulticastLink): NameKey[] {
  return addresses.length > 0 ? [MAIN, ...routed] : [...routed];
}

const useOf = ({ name, family }: MulticastLink): string => `use ${name} over ${family}`;

export class Responder {
  /** Keyed by the link's JSON, so that any change to a link restarts probing on it. */
  readonly #active = new Map<string, ActiveLink>();
  readonly #names = new Map<NameKey, Name>();
  /** The errors that have been logged, by what failed. Each is logged once until that works again. */
  readonly #loggedErrors = new Map<string, Set<string>>();
  #stopped = false;
  #conflicts: number[] = [];
  #silentPolls = 0;
  #whySilent?: string;
  #remark?: string;
  #cancelPoll?: Cancel;
  readonly #servicename: string;
  readonly #port: number;
  readonly #network: Network;
  readonly #clock: Clock;
  readonly #log: Log;

  constructor(servicename: string, port: number, network: Network, clock: Clock, log: Log) {
    this.#servicename = servicename;
    this.#port = port;
    this.#network = network;
    this.#clock = clock;
    this.#log = log;
    this.#poll();
  }

  /** The interfaces on which it has announced itself, and still can be found. */
  get links(): string[] {
    const announced = [...this.#active.values()].filter(({ publications }) =>
      publications.values().some(({ announced }) => announced)
    );
    return [...new Set(announced.map(({ link }) => link.name))].sort();
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#cancelPoll?.();
    await Promise.all([...this.#active.keys()].map((key) => this.#leave(key, true)));
    await this.#network.close();
  }

  async #poll(): Promise<void> {
    try {
      const { links: found, whyNone, remark } = await this.#network.survey();
      if (this.#stopped) return;
      if (remark !== undefined && remark !== this.#remark) this.#log.warning(`Zeroconf ${remark}`);
      this.#remark = remark ?? this.#remark;
      const links = new Map(found.map((link) => [JSON.stringify(link), link]));
      // No goodbye: if the link is still there, the new records replace the old.
      for (const key of this.#active.keys()) if (!links.has(key)) this.#leave(key, false);
      const wanted = new Set([MAIN, ...found.flatMap(nameKeysOf)]);
      for (const nameKey of this.#names.keys()) {
        if (!wanted.has(nameKey)) this.#names.delete(nameKey);
      }
      for (const [key, link] of links) if (!this.#active.has(key)) this.#join(key, link);
      this.#noteSilence(found, whyNone);
    } catch (error) {
      this.#logOnce("follow the network", error);
    }
    this.#cancelPoll = this.#clock.at(this.#clock.now() + POLL, () => this.#poll());
  }

  /** Warns that nothing is announced, once for each reason until an announcement succeeds. */
  #noteSilence(links: readonly MulticastLink[], whyNone?: string): void {
    const silent = this.links.length === 0;
    this.#silentPolls = silent && links.length > 0 ? this.#silentPolls + 1 : 0;
    if (!silent) this.#whySilent = undefined;
    const names = [...new Set(links.map(({ name }) => name))].join(", ");
    const allFailed = links.every((link) => this.#loggedErrors.has(useOf(link)));
    const stuck = allFailed ? `it cannot use ${names}` : `probing does not finish on ${names}`;
    const why = this.#silentPolls === POLLS_BEFORE_WARNING ? stuck : whyNone;
    if (why === undefined || why === this.#whySilent) return;
    this.#whySilent = why;
    this.#log.warning(
      `Zeroconf: no link to announce on, so no machine can find this server: ${why}`,
    );
  }

  #logOnce(what: string, error: unknown): void {
    const message = `Zeroconf cannot ${what}: ${reasonOf(error)}. It keeps trying`;
    const logged = this.#loggedErrors.get(what) ?? new Set();
    if (!logged.has(message)) this.#log.error(message);
    this.#loggedErrors.set(what, logged.add(message));
  }

  #join(key: string, link: MulticastLink): void {
    try {
      const channel = this.#network.open(link, (error) => {
        if (this.#active.get(key)?.channel !== channel) return;
        if (error !== undefined) this.#logOnce(useOf(link), error);
        this.#leave(key, false);
      });
      const active = { link, channel, publications: new Map() };
      this.#active.set(key, active);
      for (const nameKey of nameKeysOf(link)) this.#publish(active, nameKey, between(0, 250));
    } catch (error) {
      this.#logOnce(useOf(link), error);
    }
  }

  async #leave(key: string, goodbye: boolean): Promise<void> {
    const { publications, channel } = this.#active.get(key)!;
    this.#active.delete(key);
    await Promise.all(publications.values().map((each) => each.withdraw(goodbye)));
    channel.close();
  }

  /** "Mandos" or "Mandos at 192.0.2.1", and from the second `number` on with "#2" and so on. */
  #newName(nameKey: NameKey, number: number): Name {
    const suffix = (nameKey === MAIN ? "" : ` at ${nameKey}`) + (number > 1 ? ` #${number}` : "");
    const instance = instanceLabel(this.#servicename, suffix);
    const name = { instance, host: freshHostLabel(), port: this.#port, number };
    this.#names.set(nameKey, name);
    return name;
  }

  #publish({ link, channel, publications }: ActiveLink, nameKey: NameKey, pause: number): void {
    const service = this.#names.get(nameKey) ?? this.#newName(nameKey, 1);
    const isRouted = nameKey !== MAIN;
    const addresses = isRouted ? [nameKey] : link.addresses;
    const publication = channel.publish({ service, addresses, pause, isRouted }, {
      isOurs: (record) => this.#publishes(record),
      lost: (which) => this.#rename(nameKey, which),
      conflictPause: () => this.#conflictPause(),
      established: (instance) => {
        this.#loggedErrors.delete(useOf(link));
        const where = `${link.name} at ${addresses.join(", ")}`;
        this.#log.info(
          `Zeroconf: announcing ${quoted(instance)} on ${where}${MEANS[channel.kind]}`,
        );
      },
    });
    publications.set(nameKey, publication);
  }

  #publishes(record: ResourceRecord): boolean {
    return this.#active.values().some(({ publications }) =>
      publications.values().some((each) => each.publishes?.(record))
    );
  }

  /** RFC 6762 §8.1: after fifteen quick conflicts, probe only every five seconds while they last. */
  #conflictPause(): number {
    const now = this.#clock.now();
    this.#conflicts = [...this.#conflicts.slice(-14), now];
    const storm = this.#conflicts.length === 15 && now - this.#conflicts[0]! < 80 * SECOND;
    return storm ? 5 * SECOND : between(0, 250);
  }

  /** The host label is replaced in either case, since Avahi does not say which name collided. */
  #rename(nameKey: NameKey, which: "instance" | "host"): void {
    const old = this.#names.get(nameKey)!;
    const name = this.#newName(nameKey, old.number + (which === "instance" ? 1 : 0));
    this.#log.info(`Zeroconf: ${quoted(old[which])} is taken; trying ${quoted(name[which])}`);
    const pause = this.#conflictPause();
    for (const active of this.#active.values()) {
      if (!active.publications.has(nameKey)) continue;
      active.publications.get(nameKey)!.withdraw(true);
      this.#publish(active, nameKey, pause);
    }
  }
}
