/** One connection to the system bus. dbus-next connects, authenticates and decodes. */
import type { EventEmitter } from "node:events";
import type { Socket } from "node:net";
import createConnection from "dbus-next/lib/connection.js";
import { reasonOf } from "../base/errors.ts";
import { atMost } from "../system/clock.ts";
import { SECOND } from "../base/time.ts";
import { type Header, MESSAGE_TYPE, Writer } from "./encode.ts";
import { BUS, BusError, systemBusPath } from "./names.ts";

export type Incoming = Header & {
  readonly serial: number;
  readonly flags: number;
  readonly sender: string;
  readonly signature: string;
  readonly body: readonly unknown[];
};

/** A method to call or a signal to send. */
export type Member =
  & Required<Pick<Header, "path" | "interface" | "member">>
  & Pick<Header, "signature">;

const NO_REPLY_EXPECTED = 1;
const CONNECT_LIMIT: number = 10 * SECOND;
/** Signals wait this long for others to share a write with. */
const SIGNAL_DELAY = 25;
/** A bus that is this far behind has stopped reading, and is treated as dead. */
const MAX_BACKLOG: number = 96 * 2 ** 20;

export class Bus {
  onCall: (call: Incoming) => void = () => {};
  onSignal: (signal: Incoming) => void = () => {};

  readonly #socket: Socket;
  readonly #outbox = new Writer();
  readonly #calls = new Map<number, PromiseWithResolvers<readonly unknown[]>>();
  readonly #closing = Promise.withResolvers<string>();
  #lost?: BusError;
  #serial = 0;
  #outboxTimer?: ReturnType<typeof setTimeout>;
  #holds = 0;

  private constructor(connection: EventEmitter & { stream: Socket }) {
    this.#socket = connection.stream;
    connection.on("message", (message: Incoming) => this.#receive(message));
    // With a second argument, the error is about one message that could not be decoded.
    connection.on("error", (error, about) => about ?? this.close(reasonOf(error)));
    connection.on("end", () => this.close("the bus hung up"));
  }

  static async connect(): Promise<Bus> {
    const path = systemBusPath();
    if (path === undefined) throw new Error("DBUS_SYSTEM_BUS_ADDRESS is not a unix:path= address");
    // Asking for "socket" and not "path" keeps dbus-next from looking for its native add-on.
    const connection = createConnection({
      busAddress: `unix:socket=${path}`,
      authMethods: ["EXTERNAL"],
    });
    const bus = new Bus(connection);
    const greeted = new Promise((resolve) => connection.once("connect", resolve))
      .then(() => bus.askBus("Hello"));
    const outcome = await atMost(CONNECT_LIMIT, Promise.race([greeted, bus.closed]));
    if (Array.isArray(outcome)) return bus;
    bus.close("the bus does not answer");
    throw bus.#lost;
  }

  /** Resolves with the reason once the connection is over. */
  get closed(): Promise<string> {
    return this.#closing.promise;
  }

  close(reason: string = "closed"): void {
    if (this.#lost !== undefined) return;
    this.#lost = new BusError("Disconnected", reason);
    this.#socket.destroy();
    for (const call of this.#calls.values()) call.reject(this.#lost);
    this.#closing.resolve(reason);
  }

  call(destination: string, method: Member, ...body: unknown[]): Promise<readonly unknown[]> {
    if (this.#lost !== undefined) return Promise.reject(this.#lost);
    const answer = Promise.withResolvers<readonly unknown[]>();
    this.#calls.set(this.#post({ ...method, type: MESSAGE_TYPE.call, destination }, body), answer);
    this.#flush();
    return answer.promise;
  }

  /** Calls a method of the bus itself. */
  askBus(member: string, signature: string = "", ...body: unknown[]): Promise<readonly unknown[]> {
    const method = { path: "/org/freedesktop/DBus", interface: BUS, member, signature };
    return this.call(BUS, method, ...body);
  }

  signal({ path, interface: owner, member, signature }: Member, body: readonly unknown[]): void {
    this.#post({ type: MESSAGE_TYPE.signal, path, interface: owner, member, signature }, body);
    this.#outboxTimer ??= setTimeout(() => this.#flush(), SIGNAL_DELAY);
  }

  reply(call: Incoming, signature: string, body: readonly unknown[]): void {
    if (call.flags & NO_REPLY_EXPECTED) return;
    this.#post(this.#answering(call, signature), body);
    this.#flush();
  }

  fail(call: Incoming, { name, message }: BusError): void {
    if (call.flags & NO_REPLY_EXPECTED) return;
    this.#post({ ...this.#answering(call, "s"), type: MESSAGE_TYPE.error, errorName: name }, [
      message,
    ]);
    this.#flush();
  }

  /**
   * Replies with an array that `fill` writes bit by bit. Other messages are held meanwhile, so that
   * news of a change never arrives before a list that does not have it yet.
   */
  async replyWithArray(
    call: Incoming,
    itemType: string,
    fill: (add: (item: unknown) => void) => Promise<void>,
  ): Promise<void> {
    const writer = new Writer();
    const closeMessage = writer.openMessage(
      this.#answering(call, `a${itemType}`),
      this.#nextSerial(),
    );
    const closeArray = writer.openArray(itemType);
    this.#flush();
    this.#holds++;
    try {
      await fill((item) => writer.value(itemType, item));
      closeArray();
      closeMessage();
      this.#write(writer.take());
    } finally {
      this.#holds--;
      this.#flush();
    }
  }

  #answering(call: Incoming, signature: string): Header {
    return {
      type: MESSAGE_TYPE.reply,
      replySerial: call.serial,
      destination: call.sender,
      signature,
    };
  }

  #nextSerial(): number {
    return this.#serial = this.#serial % 0xffff_ffff + 1;
  }

  #post(header: Header, body: readonly unknown[]): number {
    const serial = this.#nextSerial();
    this.#outbox.message(header, serial, body);
    return serial;
  }

  #flush(): void {
    clearTimeout(this.#outboxTimer);
    this.#outboxTimer = undefined;
    if (this.#holds === 0 && this.#outbox.length > 0) this.#write(this.#outbox.take());
  }

  #write(bytes: Uint8Array): void {
    if (this.#socket.writableLength > MAX_BACKLOG) this.close("the bus has stopped reading");
    if (this.#lost === undefined) this.#socket.write(bytes);
  }

  #receive(message: Incoming): void {
    if (message.type === MESSAGE_TYPE.call) return this.onCall(message);
    if (message.type === MESSAGE_TYPE.signal) return this.onSignal(message);
    const call = this.#calls.get(message.replySerial!);
    this.#calls.delete(message.replySerial!);
    if (message.type === MESSAGE_TYPE.reply) call?.resolve(message.body);
    else {call?.reject(
        new BusError(message.errorName!, String(message.body[0] ?? message.errorName)),
      );}
  }
}
