/** Tells the bus what happens to the fleet, under the present names and the old ones. */
import type { Client } from "../clients/client.ts";
import type { FleetEvent, Property } from "../clients/events.ts";
import type { Refusal } from "../clients/record.ts";
import type { Bus } from "./bus.ts";
import {
  CLIENT_PROPERTIES,
  CLIENT_SIGNALS,
  INTERFACE_NAMES,
  interfacesOf,
  PROPERTIES_CHANGED,
  propertyName,
} from "./client-object.ts";
import { type Signal, signatureOf } from "./interface.ts";
import { CLIENT, OBJECT_MANAGER, OLD_CLIENT, OLD_SERVER, PROPERTIES, SERVER } from "./names.ts";
import { MANAGER_SIGNALS, type Server, SERVER_SIGNALS } from "./server-object.ts";

const REJECTIONS: Readonly<Record<Refusal, string>> = {
  disabled: "Disabled",
  denied: "Denied",
  approval_timeout: "Approval timed out",
  address: "Address not allowed",
  busy: "Too many connections waiting",
  still_up: "Still up",
  out_of_touch: "Out of touch",
};

export class Signals {
  readonly #bus: Bus;
  readonly #server: Server;
  readonly #mapsIpv4: boolean;

  /** With `mapsIpv4`, an IPv4 peer is named as an IPv6 socket names it. */
  constructor(bus: Bus, server: Server, mapsIpv4: boolean) {
    this.#bus = bus;
    this.#server = server;
    this.#mapsIpv4 = mapsIpv4;
  }

  follow(event: FleetEvent): void {
    if (event.type === "unknown_key") {
      const mapped = this.#mapsIpv4 && !event.address.includes(":");
      this.#ofServer("ClientNotFound", event.keyId, (mapped ? "::ffff:" : "") + event.address);
    }
    if (!("client" in event)) return;
    const { client } = event;
    if (event.type === "removed") return this.withdraw(client);
    if (this.#server.registry.byName(client.name) !== client) return;
    switch (event.type) {
      case "added":
        return this.introduce(client);
      case "rekeyed":
        this.withdraw(client);
        return this.introduce(client);
      case "property":
        return this.#propertyChanged(client, event.property);
      case "check_started":
        return this.#ofClient(client, "CheckerStarted", event.command);
      case "check_finished": {
        const { status, signal, command } = event.result;
        // As from wait(2). A checker that never started is reported as a shell would report it.
        const waitStatus = signal ?? (status < 0 ? 127 : status) << 8;
        return this.#ofClient(client, "CheckerCompleted", status, waitStatus, command);
      }
      case "need_approval": {
        const { approvalDelay, approvedByDefault } = client.settings;
        return this.#ofClient(client, "NeedApproval", approvalDelay, approvedByDefault);
      }
      case "unlocked":
        return this.#ofClient(client, "GotSecret");
      case "rejected":
        return this.#ofClient(client, "Rejected", REJECTIONS[event.reason]);
    }
  }

  introduce(client: Client): void {
    const interfaces = interfacesOf({ ...this.#server, client });
    this.#ofManager("InterfacesAdded", this.#server.paths.of(client), interfaces);
    this.#ofServer("ClientAdded", this.#server.paths.of(client));
  }

  withdraw(client: Client): void {
    this.#ofManager("InterfacesRemoved", this.#server.paths.of(client), INTERFACE_NAMES);
    this.#ofServer("ClientRemoved", this.#server.paths.of(client), client.name);
  }

  #propertyChanged(client: Client, property: Property): void {
    const name = propertyName(property);
    const { type, get } = CLIENT_PROPERTIES.get(name)!;
    const value = get && { signature: type, value: get({ ...this.#server, client }) };
    if (value) this.#ofClient(client, "PropertyChanged", name, value);
    const body = value ? [CLIENT, [[name, value]], []] : [CLIENT, [], [name]];
    this.#send(
      this.#server.paths.of(client),
      [PROPERTIES],
      "PropertiesChanged",
      PROPERTIES_CHANGED,
      body,
    );
  }

  #ofClient(client: Client, member: keyof typeof CLIENT_SIGNALS, ...body: unknown[]): void {
    this.#send(
      this.#server.paths.of(client),
      [CLIENT, OLD_CLIENT],
      member,
      CLIENT_SIGNALS[member],
      body,
    );
  }

  #ofServer(member: keyof typeof SERVER_SIGNALS, ...body: unknown[]): void {
    this.#send("/", [SERVER, OLD_SERVER], member, SERVER_SIGNALS[member], body);
  }

  #ofManager(member: keyof typeof MANAGER_SIGNALS, ...body: unknown[]): void {
    this.#send("/", [OBJECT_MANAGER], member, MANAGER_SIGNALS[member], body);
  }

  #send(path: string, owners: string[], member: string, signal: Signal, body: unknown[]): void {
    const signature = signatureOf(signal.args);
    for (const owner of owners) {
      this.#bus.signal({ path, interface: owner, member, signature }, body);
    }
  }
}
