/** Keeps the model in step with the server, through restarts of the server and of the bus. */
import type { Incoming } from "../../dbus/bus.ts";
import { BUS, CLIENT, OBJECT_MANAGER, PROPERTIES, SERVER } from "../../dbus/names.ts";
import { reasonOf } from "../../base/errors.ts";
import { delay } from "../../system/clock.ts";
import { SECOND, spokenDuration } from "../../base/time.ts";
import { plainProperties, Remote, type Variants } from "../remote.ts";
import type { Model } from "./model.ts";

const MATCHES: readonly string[] = [
  `sender='${BUS}',member='NameOwnerChanged',arg0='${SERVER}'`,
  ...[SERVER, CLIENT, OBJECT_MANAGER, PROPERTIES].map((name) =>
    `sender='${SERVER}',interface='${name}'`
  ),
];

export class Feed {
  #remote: Remote;
  /** The server's unique name. Anyone can address a signal to us, so only its own are believed. */
  #owner = "";
  readonly #model: Model;
  readonly #changed: () => void;

  constructor(remote: Remote, model: Model, changed: () => void) {
    this.#remote = remote;
    this.#model = model;
    this.#changed = changed;
  }

  get remote(): Remote {
    return this.#remote;
  }

  async run(): Promise<never> {
    for (;;) {
      const { bus } = this.#remote;
      bus.onSignal = (signal) => {
        this.#hear(signal);
        this.#changed();
      };
      for (const match of MATCHES) {
        bus.askBus("AddMatch", "s", `type='signal',${match}`).catch(() => {});
      }
      const [owner] = await bus.askBus("GetNameOwner", "s", SERVER).catch(() => [""]);
      await this.#follow(owner as string);
      this.#model.note(`Lost the system bus: ${await bus.closed}`);
      await this.#follow("");
      while (this.#remote.bus === bus) {
        await delay(SECOND);
        this.#remote = await Remote.connect().catch(() => this.#remote);
      }
    }
  }

  async #follow(owner: string): Promise<void> {
    const model = this.#model;
    this.#owner = owner;
    model.clear();
    model.connected = false;
    try {
      if (owner === "") return model.note("No Mandos server is running");
      for (const { path, properties } of await this.#remote.clients()) model.put(path, properties);
      model.connected = true;
      model.pin();
      model.note("Connected to the server");
    } catch (error) {
      model.note(reasonOf(error));
    } finally {
      this.#changed();
    }
  }

  #hear({ sender, member, path = "", body }: Incoming): void {
    const model = this.#model;
    if (sender === BUS && member === "NameOwnerChanged") {
      return void this.#follow(body[2] as string);
    }
    if (sender !== this.#owner) return;
    if (member === "ClientNotFound") return model.note(`Unknown key ${body[0]} from ${body[1]}`);
    if (member === "InterfacesRemoved") return model.drop(body[0] as string);
    if (member === "InterfacesAdded") {
      const variants = (body[1] as Record<string, Variants>)[CLIENT];
      return variants && model.put(body[0] as string, plainProperties(variants));
    }
    const client = model.client(path);
    if (client === undefined) return;
    const note = (text: string): void => model.note(`${client.Name}: ${text}`);
    switch (member) {
      case "PropertiesChanged": {
        const news = plainProperties(body[1] as Variants);
        Object.assign(client, news);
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
