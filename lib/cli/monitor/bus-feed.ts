/** Keeps the model in step with a server that can only be heard on the bus, by the stock signals. */
import { UserError } from "../../base/errors.ts";
import { parseIsoTime, spokenDuration } from "../../base/time.ts";
import type { Api } from "../../control/client.ts";
import type { Incoming } from "../../dbus/bus.ts";
import { BUS, CLIENT, FLEET, OBJECT_MANAGER, PROPERTIES, SERVER } from "../../dbus/names.ts";
import type { Properties } from "../reach/server.ts";
import {
  inWords,
  isFailing,
  plainProperties,
  type StockServer,
  type Variants,
} from "../reach/stock.ts";
import type { Client, Model } from "./model.ts";

const MATCHES: readonly string[] = [
  `sender='${BUS}',member='NameOwnerChanged',arg0='${SERVER}'`,
  ...[SERVER, CLIENT, FLEET, OBJECT_MANAGER, PROPERTIES].map((name) =>
    `sender='${SERVER}',interface='${name}'`
  ),
];

function clientOf(client: Properties): Client {
  return {
    name: String(client.Name),
    enabled: client.Enabled === true,
    asking: client.ApprovalPending === true,
    failing: isFailing(client),
    checking: client.CheckerRunning === true,
    expires: parseIsoTime(String(client.Expires)),
    decided: parseIsoTime(String(client.LastApprovalRequest)) + Number(client.ApprovalDelay),
    approvedByDefault: client.ApprovedByDefault === true,
  };
}

export class BusFeed {
  /** By path. */
  #clients = new Map<string, Properties>();
  readonly #model: Model;
  readonly #changed: () => void;

  constructor(model: Model, changed: () => void) {
    this.#model = model;
    this.#changed = changed;
  }

  /** It ends when the server does. With an `api`, the waiting connections are known too. */
  async follow(server: StockServer, api?: Api): Promise<void> {
    const { bus } = server;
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
        else this.#hear(signal);
        this.#changed();
      };
      this.#clients = new Map((await server.all()).map((each) => [each.path, each.properties]));
      this.#model.reset([...this.#clients.values()].map(clientOf));
      this.#model.note("Connected to the server");
      for (const signal of early) this.#hear(signal);
      early = undefined;
      askWhoWaits();
      this.#changed();
      const reason = await Promise.race([gone.promise, bus.closed]);
      if (reason) throw new UserError(`Lost the system bus: ${reason}`);
    } catch (error) {
      throw inWords(error);
    } finally {
      bus.close();
    }
  }

  #hear({ member, path = "", body }: Incoming): void {
    const model = this.#model;
    if (member === "ClientNotFound") return model.note(`Unknown key ${body[0]} from ${body[1]}`);
    if (member === "InterfacesAdded") {
      const variants = (body[1] as Record<string, Variants>)[CLIENT];
      if (variants === undefined) return;
      const properties = plainProperties(variants);
      this.#clients.set(body[0] as string, properties);
      return model.put(clientOf(properties));
    }
    const client = this.#clients.get(member === "InterfacesRemoved" ? body[0] as string : path);
    if (client === undefined) return;
    const note = (text: string): void => model.note(`${client.Name}: ${text}`);
    switch (member) {
      case "InterfacesRemoved":
        this.#clients.delete(body[0] as string);
        return model.drop(String(client.Name));
      case "PropertiesChanged": {
        const news = plainProperties(body[1] as Variants);
        model.put(clientOf(Object.assign(client, news)));
        return "Enabled" in news ? note(news.Enabled ? "enabled" : "disabled") : undefined;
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
