/** Keeps the model in step with a server that can be reached only on the bus, by its signals. */
import { UserError } from "../../base/errors.ts";
import { spokenDuration } from "../../base/time.ts";
import type { Api } from "../../control/client.ts";
import type { Bus, Incoming } from "../../dbus/bus.ts";
import { BUS, CLIENT, FLEET, OBJECT_MANAGER, PROPERTIES, SERVER } from "../../dbus/names.ts";
import { asUserError, DbusAdapter, type Variants, viewOf } from "../connect/dbus-adapter.ts";
import type { Model } from "./model.ts";

const MATCHES: readonly string[] = [
  `sender='${BUS}',member='NameOwnerChanged',arg0='${SERVER}'`,
  ...[SERVER, CLIENT, FLEET, OBJECT_MANAGER, PROPERTIES].map((name) =>
    `sender='${SERVER}',interface='${name}'`
  ),
];

export class BusFeed {
  /** Each client's properties, by its object path. */
  #clients = new Map<string, Variants>();
  readonly #model: Model;
  readonly #changed: () => void;

  constructor(model: Model, changed: () => void) {
    this.#model = model;
    this.#changed = changed;
  }

  /** Resolves when the server stops. With an `api`, the waiting connections are listed too. */
  async follow(bus: Bus, api?: Api): Promise<void> {
    const gone = Promise.withResolvers<void>();
    const askWhoWaits = (): void =>
      void api?.requests().then((requests) => {
        this.#model.setRequests(requests);
        this.#changed();
      }, () => gone.resolve());
    try {
      await Promise.all(
        MATCHES.map((match) => bus.askBus("AddMatch", "s", `type='signal',${match}`)),
      );
      // Anyone can address a signal to us, so only the server's own are believed.
      const [owner] = await bus.askBus("GetNameOwner", "s", SERVER);
      let early: Incoming[] | undefined = [];
      bus.onSignal = (signal) => {
        if (signal.sender === BUS && signal.member === "NameOwnerChanged") gone.resolve();
        if (signal.sender !== owner) return;
        if (early) early.push(signal);
        else if (signal.member === "RequestsChanged") askWhoWaits();
        else this.#apply(signal);
        this.#changed();
      };
      this.#clients = await new DbusAdapter(bus).allProperties();
      this.#model.reset([...this.#clients.values()].map(viewOf));
      this.#model.note("Connected to the server");
      for (const signal of early) this.#apply(signal);
      early = undefined;
      askWhoWaits();
      this.#changed();
      const reason = await Promise.race([gone.promise, bus.closed]);
      if (reason) throw new UserError(`Lost the system bus: ${reason}`);
    } catch (error) {
      throw asUserError(error);
    } finally {
      bus.close();
    }
  }

  #apply({ member, path = "", body }: Incoming): void {
    const model = this.#model;
    if (member === "ClientNotFound") return model.note(`Unknown key ${body[0]} from ${body[1]}`);
    if (member === "InterfacesAdded") {
      const properties = (body[1] as Record<string, Variants>)[CLIENT];
      if (properties === undefined) return;
      this.#clients.set(body[0] as string, properties);
      return model.put(viewOf(properties));
    }
    const client = this.#clients.get(member === "InterfacesRemoved" ? body[0] as string : path);
    if (client === undefined) return;
    const name = String(client.Name?.value);
    const note = (text: string): void => model.note(`${name}: ${text}`);
    switch (member) {
      case "InterfacesRemoved":
        this.#clients.delete(body[0] as string);
        return model.drop(name);
      case "PropertiesChanged": {
        const changed = body[1] as Variants;
        model.put(viewOf(Object.assign(client, changed)));
        return "Enabled" in changed
          ? note(changed.Enabled?.value ? "enabled" : "disabled")
          : undefined;
      }
      case "GotSecret":
        return note("received its secret");
      case "Rejected":
        return note(`rejected: ${body[0]}`);
      case "NeedApproval":
        return note(
          `needs approval; it is ${body[1] ? "approved" : "denied"} by default in ${
            spokenDuration(Number(body[0]))
          }`,
        );
      case "CheckerStarted":
        return model.verbose ? note(`checker started: ${body[0]}`) : undefined;
      case "CheckerCompleted":
        if (body[0] === 0) return model.verbose ? note("checker succeeded") : undefined;
        return note(
          `checker ${body[0] === -1 ? "crashed" : `failed with status ${body[0]}`}: ${body[2]}`,
        );
    }
  }
}
