/** Tells the bus what happens to the fleet, under the present names and the old ones. */
import type { Client } from "../clients/client.ts";
import type { FleetEvent, Property } from "../clients/events.ts";
import type { Refusal } from "../clients/history.ts";
import { delay } from "../system/clock.ts";
import type { Bus } from "./bus.ts";
import {
  CLIENT_PROPERTIES,
  CLIENT_SIGNALS,
  INTERFACE_NAMES,
  interfacesOf,
  PROPERTIES_CHANGED,
  propertyName,
} from "./client-object.ts";
import { type SignalForm, signalForm } from "./encode.ts";
import { type Signal, signatureOf } from "./interface.ts";
import {
  CLIENT,
  FLEET,
  OBJECT_MANAGER,
  OLD_CLIENT,
  OLD_SERVER,
  PROPERTIES,
  SERVER,
} from "./names.ts";
import { FLEET_SIGNALS, MANAGER_SIGNALS, type Server, SERVER_SIGNALS } from "./server-object.ts";

const REJECTIONS: Readonly<Record<Refusal, string>> = {
  disabled: "Disabled",
  denied: "Denied",
  approval_timeout: "Approval timed out",
  address: "Address not allowed",
  busy: "Too many connections waiting",
  still_up: "Still up",
  maybe_up: "May still be up",
  turned_away: "Probe turned away",
  out_of_touch: "Out of touch",
  unconfirmed: "Not seen since the server started",
};

/** After this many signals, those that can wait do so until the bus has caught up. */
const WINDOW = 1000;
/** Deferred signals wait this much longer, so that they do not slow down the work that caused them. */
const HEAD_START = 400;

/** The forms of each signal: one for every interface that has it. */
function formsOf<Name extends string>(
  signals: Readonly<Record<Name, Signal>>,
  ...owners: string[]
): Record<Name, readonly SignalForm[]> {
  return Object.fromEntries(
    Object.entries<Signal>(signals).map((
      [member, { args }],
    ) => [member, owners.map((owner) => signalForm(owner, member, signatureOf(args)))]),
  ) as Record<Name, SignalForm[]>;
}

/** The deferred signals for the object at one path. They are sent in this order. */
type Deferred = {
  /** The name of a client that was removed from this path. */
  left?: string;
  client?: Client;
  arrived?: boolean;
  properties: Property[];
};

/**
 * A change to a whole fleet is more signals than the bus takes in seconds, and every reply would
 * wait behind them. So once the bus is behind, signals about objects and their properties are
 * deferred, and are sent later with the values of that moment.
 */
export class Signals {
  readonly #forms = {
    ...formsOf(CLIENT_SIGNALS, CLIENT, OLD_CLIENT),
    ...formsOf(SERVER_SIGNALS, SERVER, OLD_SERVER),
    ...formsOf(MANAGER_SIGNALS, OBJECT_MANAGER),
    ...formsOf(FLEET_SIGNALS, FLEET),
    ...formsOf({ PropertiesChanged: PROPERTIES_CHANGED }, PROPERTIES),
  };
  readonly #deferred = new Map<string, Deferred>();
  /** The signals sent since the bus was last known to have caught up. */
  #sent = 0;
  #catchingUp?: Promise<void>;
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
    const forms = this.#forms;
    if (event.type === "unknown_key") {
      const mapped = this.#mapsIpv4 && !event.address.includes(":");
      this.#send(forms.ClientNotFound, "/", event.keyId, (mapped ? "::ffff:" : "") + event.address);
    }
    if (event.type === "need_approval" || event.type === "request_ended") this.requestsChanged([]);
    if (!("client" in event)) return;
    const { client } = event;
    if (event.type === "removed") return this.withdraw(client);
    if (!this.#server.control.has(client)) return;
    switch (event.type) {
      case "added":
        return this.introduce(client);
      case "rekeyed":
        this.withdraw(client);
        return this.introduce(client);
      case "property":
        return this.#changed(client, event.property);
      case "check_started":
        return this.#ofClient(client, forms.CheckerStarted, event.command);
      case "check_finished": {
        const { status, signal, command } = event.result;
        // As from wait(2). A checker that never started is reported as a shell would report it.
        const waitStatus = signal ?? (status < 0 ? 127 : status) << 8;
        return this.#ofClient(client, forms.CheckerCompleted, status, waitStatus, command);
      }
      case "need_approval": {
        const { approvalDelay, approvedByDefault } = client.settings;
        return this.#ofClient(client, forms.NeedApproval, approvalDelay, approvedByDefault);
      }
      case "unlocked":
        return this.#ofClient(client, forms.GotSecret);
      case "rejected":
        return this.#ofClient(client, forms.Rejected, REJECTIONS[event.reason]);
    }
  }

  /** `clients` are those whose waiting connections changed on another server. */
  requestsChanged(clients: readonly Client[]): void {
    for (const client of clients) this.#changed(client, "approvalPending");
    this.#send(this.#forms.RequestsChanged, "/");
  }

  introduce(client: Client): void {
    this.#sendOrDefer(
      client,
      (deferred) => Object.assign(deferred, { client, arrived: true, properties: [] }),
    );
  }

  withdraw(client: Client): void {
    this.#sendOrDefer(client, (deferred) => {
      Object.assign(deferred, { left: deferred.left ?? client.name, client: undefined });
    });
  }

  /** Resolves once no signal is deferred any longer. */
  caughtUp(): Promise<void> {
    return this.#catchingUp ??= this.#catchUp();
  }

  async #catchUp(): Promise<void> {
    const deferred = this.#deferred.entries();
    for (let first = true;; first = false) {
      const sent = this.#sent;
      const answered = await this.#bus.askBus("GetId").then(() => true, () => false);
      if (!answered) this.#deferred.clear();
      this.#sent -= sent;
      if (this.#deferred.size === 0) return this.#catchingUp = undefined;
      if (first) await delay(HEAD_START);
      while (this.#sent < WINDOW && this.#deferred.size > 0) {
        const [path, signals] = deferred.next().value!;
        this.#deferred.delete(path);
        this.#sendDeferred(path, signals);
      }
    }
  }

  #changed(client: Client, property: Property): void {
    this.#sendOrDefer(client, (deferred) => {
      deferred.client = client;
      if (!deferred.arrived && !deferred.properties.includes(property)) {
        deferred.properties.push(property);
      }
    });
  }

  #sendOrDefer(client: Client, note: (deferred: Deferred) => void): void {
    const path = this.#server.paths.of(client);
    const deferred = this.#deferred.get(path) ?? { properties: [] };
    note(deferred);
    if (this.#sent < WINDOW && this.#deferred.size === 0) return this.#sendDeferred(path, deferred);
    this.#deferred.set(path, deferred);
    this.caughtUp();
  }

  #sendDeferred(path: string, { left, client, arrived, properties }: Deferred): void {
    const forms = this.#forms;
    if (left !== undefined) {
      this.#send(forms.InterfacesRemoved, "/", path, INTERFACE_NAMES);
      this.#send(forms.ClientRemoved, "/", path, left);
    }
    if (client === undefined) return;
    const target = { client, control: this.#server.control, paths: this.#server.paths };
    if (arrived) {
      this.#send(forms.InterfacesAdded, "/", path, interfacesOf(target));
      this.#send(forms.ClientAdded, "/", path);
      this.#sent += 10; // The first is that much larger than others.
    }
    for (const property of properties) {
      const name = propertyName(property);
      const { type, get } = CLIENT_PROPERTIES.get(name)!;
      const value = get && { signature: type, value: get(target) };
      if (value) this.#send(forms.PropertyChanged, path, name, value);
      this.#send(
        forms.PropertiesChanged,
        path,
        CLIENT,
        value ? [[name, value]] : [],
        value ? [] : [name],
      );
    }
  }

  /** Sends a client's own signal, after any deferred ones that lead up to it. */
  #ofClient(client: Client, forms: readonly SignalForm[], ...body: unknown[]): void {
    const path = this.#server.paths.of(client);
    const deferred = this.#deferred.get(path);
    if (deferred && this.#deferred.delete(path)) this.#sendDeferred(path, deferred);
    this.#send(forms, path, ...body);
  }

  #send(forms: readonly SignalForm[], path: string, ...body: unknown[]): void {
    for (const form of forms) this.#bus.signal(form, path, body);
    // Catching up early means that a steady rate of signals is never deferred.
    if ((this.#sent += forms.length) >= WINDOW / 2) this.caughtUp();
  }
}
