/** The checks of clients whose checker is a plain fping. Each ends as a lone fping would have. */
import type { Cancel, Clock } from "../base/clock.ts";
import type { Client } from "../clients/client.ts";
import { type CheckOutcome, type RunningCheck, settled } from "./command.ts";
import type { Batches } from "./fping-batches.ts";
import type { Ping } from "./fping-command.ts";
import { type Addresses, type Names, UNKNOWN_NAME } from "./names.ts";

/** fping's exit statuses. */
const ALIVE = 0;
const UNREACHABLE = 1;
const NOT_FOUND = 2;

function wasNotFound({ history }: Client): boolean {
  return history.lastCheckerStatus === NOT_FOUND;
}

function notFound(host: string, reason: string): CheckOutcome {
  return { status: NOT_FOUND, stderr: `${host}: ${reason}` };
}

export class Pings {
  /** The clients whose next check runs an fping of its own. */
  readonly #runAlone = new WeakSet<Client>();
  readonly #clock: Clock;
  readonly #names: Names;
  readonly #batches: Batches;

  constructor(clock: Clock, names: Names, batches: Batches) {
    this.#clock = clock;
    this.#names = names;
    this.#batches = batches;
  }

  canShare(client: Client, ping: Ping): boolean {
    return this.#batches.works(ping.program) === true && !this.#runAlone.has(client) &&
      !this.#names.isBusy(ping.host ?? client.settings.host, wasNotFound(client));
  }

  /** Undefined if it needs an fping of its own. */
  start(client: Client, ping: Ping): RunningCheck | undefined {
    const host = ping.host ?? client.settings.host;
    // This is no host name, and an fping with no "--" would take it for an option.
    if (host.startsWith("-")) return settled(notFound(host, UNKNOWN_NAME));
    const shares = this.canShare(client, ping);
    this.#runAlone.delete(client);
    if (!shares) return undefined;

    const { promise: result, resolve } = Promise.withResolvers<CheckOutcome>();
    let ended = false;
    let leave: Cancel | undefined;
    const onResult = (alive?: boolean): void => {
      if (alive === undefined) this.#runAlone.add(client);
      resolve(
        alive === undefined ? { again: true } : { status: alive ? ALIVE : UNREACHABLE, stderr: "" },
      );
    };
    const join = ({ addresses, reason }: Addresses): void => {
      if (reason !== undefined) return resolve(notFound(host, reason));
      const address = addresses.find((address) =>
        ping.family === undefined || address.includes(":") === (ping.family === 6)
      );
      // A lone fping asks the resolver for its one family, and may get an address that way.
      if (address === undefined) return onResult();
      const time = Math.min(client.settings.interval, client.deadline - this.#clock.now());
      const target = { address, failing: client.failing, maxWait: time / 20 };
      leave = this.#batches.add(ping, target, onResult);
    };
    this.#names.lookUp(host, wasNotFound(client)).then((answer) => {
      if (ended) return;
      if (answer === "busy") onResult();
      else join(answer);
    });
    return {
      result,
      end(): void {
        ended = true;
        leave?.();
      },
    };
  }
}
