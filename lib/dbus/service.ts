/** Keeps the server on the system bus for as long as there is one. Unlocking never waits for it. */
import { reasonOf } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import type { Client } from "../clients/client.ts";
import type { FleetEvent } from "../clients/events.ts";
import { atMost, delay } from "../system/clock.ts";
import type { Log } from "../system/log.ts";
import { Bus } from "./bus.ts";
import { Dispatcher } from "./dispatch.ts";
import { OLD_SERVER, SERVER } from "./names.ts";
import type { Server } from "./server-object.ts";
import { Signals } from "./signals.ts";

const RETRY: number = SECOND;
const DO_NOT_QUEUE = 4;
const PRIMARY_OWNER = 1;
/**
 * A larger fleet is not announced client by client when the server joins or leaves the bus. Its
 * list does not fit in a message either, so no tool follows it that way.
 */
const MAX_ANNOUNCED = 20_000;

export class BusService {
  #session?: { readonly bus: Bus; readonly signals: Signals };
  #stopped = false;
  readonly #server: Server;
  readonly #mapsIpv4: boolean;
  readonly #log: Log;

  constructor(server: Server, mapsIpv4: boolean, log: Log) {
    this.#server = server;
    this.#mapsIpv4 = mapsIpv4;
    this.#log = log;
    server.control.views.onWaitersElsewhere((clients) =>
      this.#session?.signals.requestsChanged(clients)
    );
  }

  /** Resolves once the first attempt to join the bus has had its outcome. */
  start(): Promise<void> {
    return new Promise((attempted) => this.#stayConnected(attempted));
  }

  follow(event: FleetEvent): void {
    this.#session?.signals.follow(event);
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    if (this.#session === undefined) return;
    const { bus, signals } = this.#session;
    this.#session = undefined;
    // The stock monitor learns only from these signals that the clients are gone.
    for (const client of this.#announced()) signals.withdraw(client);
    await atMost(3 * SECOND, signals.caughtUp().then(() => bus.askBus("GetId")).catch(() => {}));
    bus.close();
  }

  async #stayConnected(attempted: () => void): Promise<void> {
    let complaint: string | undefined;
    while (!this.#stopped) {
      let bus: Bus | undefined;
      let reason: string;
      try {
        bus = await Bus.connect();
        const signals = await this.#join(bus);
        if (complaint !== undefined) this.#log.warning("D-Bus is available again");
        complaint = undefined;
        attempted();
        for (const client of this.#announced()) signals.introduce(client);
        reason = await bus.closed;
      } catch (error) {
        reason = reasonOf(error);
      }
      bus?.close();
      this.#session = undefined;
      if (complaint === undefined && !this.#stopped) {
        this.#log.warning(`No D-Bus: ${reason}. Unlocking goes on, and the bus is tried again`);
      }
      complaint = reason;
      attempted();
      await delay(RETRY);
    }
  }

  async #join(bus: Bus): Promise<Signals> {
    const dispatcher = new Dispatcher(bus, this.#server);
    bus.onCall = (call) => dispatcher.accept(call);
    const signals = new Signals(bus, this.#server, this.#mapsIpv4);
    for (const name of [SERVER, OLD_SERVER]) {
      const [answer] = await bus.askBus("RequestName", "su", name, DO_NOT_QUEUE);
      if (answer !== PRIMARY_OWNER) throw new Error(`another server has the name ${name}`);
      this.#session = { bus, signals };
    }
    return signals;
  }

  #announced(): Client[] {
    const { registry } = this.#server.control.backend;
    return registry.size > MAX_ANNOUNCED ? [] : registry.all();
  }
}
