/**
 * Finds a host's addresses, as any other program on this machine would.
 *
 * A lookup cannot be called off, and holds one of the runtime's 32 threads for blocking work, which
 * also write the state. So few run at once, and when those hang, the caller must use a process.
 */
import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import { isLinkLocal6, withoutZone } from "../base/address.ts";
import type { Cancel, Clock } from "../base/clock.ts";
import { SECOND } from "../base/time.ts";
import type { Shell } from "../system/shell.ts";

/** In the resolver's order of preference. If there is none, `reason` says why. */
export type Addresses = { readonly addresses: readonly string[]; readonly reason?: string };

type Resolve = (name: string) => Promise<Addresses>;

export const UNKNOWN_NAME = "Name or service not known";
/** A full pool in which no lookup has started for this long is taken to hang. */
const STUCK_AFTER = 250;
const LONGEST_WAIT: number = 5 * SECOND;

function found(name: string, addresses: readonly string[]): Addresses {
  // The resolver's answer may have lost the zone of a link-local address, and the name has not.
  const zoneless = (address: string): boolean => /^fe[^%]*$/.test(address) && isLinkLocal6(address);
  return { addresses: [...new Set(addresses.map((each) => zoneless(each) ? name : each))] };
}

async function resolveHere(name: string): Promise<Addresses> {
  try {
    const answers = await lookup(name, { all: true, order: "verbatim" });
    return found(name, answers.map(({ address }) => address));
  } catch (error) {
    const temporary = (error as { code?: string }).code === "EAI_AGAIN";
    return {
      addresses: [],
      reason: temporary ? "Temporary failure in name resolution" : UNKNOWN_NAME,
    };
  }
}

/** Resolves in a process, for when `Names` is busy. It rejects if that cannot be started. */
export async function resolveWithGetent(
  shell: Shell,
  name: string,
  signal: AbortSignal,
): Promise<Addresses> {
  signal.throwIfAborted();
  const addresses: string[] = [];
  const job = shell.converse('exec getent ahosts -- "$1"', {
    args: [name],
    onLine: (line, stream) => stream === "stdout" && addresses.push(line.split(" ", 1)[0]!),
  });
  signal.addEventListener("abort", job.end);
  const { code, stderr } = await job.exit;
  if (code !== 0 && code !== 2) throw new Error(stderr);
  return code === 0 ? found(name, addresses) : { addresses: [], reason: UNKNOWN_NAME };
}

type Waiter = {
  readonly name: string;
  readonly since: number;
  readonly answer: (answer: Addresses | "busy") => void;
};

/** Runs a few lookups at a time, and queues the others. */
class LookupPool {
  readonly #waiting = new Set<Waiter>();
  #free: number;
  #lastStart = 0;
  #watch?: Cancel;
  readonly #clock: Clock;
  readonly #resolve: Resolve;

  constructor(count: number, clock: Clock, resolve: Resolve) {
    this.#free = count;
    this.#clock = clock;
    this.#resolve = resolve;
  }

  get stuck(): boolean {
    return this.#free === 0 && this.#clock.now() >= this.#lastStart + STUCK_AFTER;
  }

  lookUp(name: string): Promise<Addresses | "busy"> {
    return new Promise((answer) => {
      this.#waiting.add({ name, since: this.#clock.now(), answer });
      this.#advance();
    });
  }

  #advance(): void {
    const now = this.#clock.now();
    for (const waiter of this.#waiting) {
      if (this.#free > 0) this.#run(waiter);
      else if (this.stuck || now >= waiter.since + LONGEST_WAIT) waiter.answer("busy");
      else break;
      this.#waiting.delete(waiter);
    }
    if (this.#waiting.size === 0) return;
    this.#watch ??= this.#clock.at(this.#lastStart + STUCK_AFTER, () => {
      this.#watch = undefined;
      this.#advance();
    });
  }

  async #run({ name, answer }: Waiter): Promise<void> {
    this.#free--;
    this.#lastStart = this.#clock.now();
    answer(await this.#resolve(name));
    this.#free++;
    this.#advance();
  }
}

function isAddress(host: string): boolean {
  return isIP(withoutZone(host)) !== 0;
}

/** Names that were not found last time have a pool of their own, so they cannot block the rest. */
export class Names {
  readonly #usual: LookupPool;
  readonly #failing: LookupPool;

  constructor(clock: Clock, resolve: Resolve = resolveHere) {
    this.#usual = new LookupPool(12, clock, resolve);
    this.#failing = new LookupPool(4, clock, resolve);
  }

  isBusy(host: string, failedBefore: boolean): boolean {
    return (failedBefore ? this.#failing : this.#usual).stuck && !isAddress(host);
  }

  lookUp(host: string, failedBefore: boolean): Promise<Addresses | "busy"> {
    if (isAddress(host)) return Promise.resolve({ addresses: [host] });
    if (host === "" || host.includes("\0")) {
      return Promise.resolve({ addresses: [], reason: UNKNOWN_NAME });
    }
    return (failedBefore ? this.#failing : this.#usual).lookUp(host);
  }
}
