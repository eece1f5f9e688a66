/**
 * One connection to the system bus. dbus-next authenticates, and decodes each message. Its own
 * connection class is not used, since that decodes every body in full, whoever sent it.
 */
import { Buffer } from "node:buffer";
import { connect, type Socket } from "node:net";
import authenticate from "dbus-next/lib/handshake.js";
import { reasonOf } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import { decodeMessage, FIXED_HEADER, type Incoming, sizeOfMessage } from "./decode.ts";
import { MESSAGE_TYPE, type MessageHeader, type SignalForm, Writer } from "./encode.ts";
import { BUS, BusError, MAX_BODY, systemBusPath } from "./names.ts";

export type { Incoming };

type RemoteMethod =
  & Required<Pick<MessageHeader, "path" | "interface" | "member">>
  & Pick<MessageHeader, "signature">;

type PendingCall = PromiseWithResolvers<readonly unknown[]> & { readonly destination: string };

const NO_REPLY_EXPECTED = 1;
const CONNECT_LIMIT: number = 10 * SECOND;
/** Signals wait this long for others to share a write with. */
const SIGNAL_DELAY = 25;
/** A bus that is this far behind has stopped reading, and is treated as dead. */
const MAX_BACKLOG: number = 96 * 2 ** 20;

const MAX_ERROR = 4096;

export class Bus {
  /** Reading a message's `body` decodes it, and may throw. */
  onCall: (call: Incoming) => void = () => {};
  onSignal: (signal: Incoming) => void = () => {};

  readonly #socket: Socket;
  readonly #outbox = new Writer();
  readonly #calls = new Map<number, PendingCall>();
  readonly #closing = Promise.withResolvers<string>();
  #lost?: BusError;
  #serial = 0;
  #outboxTimer?: ReturnType<typeof setTimeout>;
  /** While a list is being written, no other message is sent. */
  #listsInProgress = 0;

  private constructor(path: string) {
    this.#socket = connect(path)
      .on("error", (error) => this.close(`${path}: ${reasonOf(error)}`))
      .on("end", () => this.close("the bus hung up"));
  }

  static async connect(): Promise<Bus> {
    const path = systemBusPath();
    if (path === undefined) throw new Error("DBUS_SYSTEM_BUS_ADDRESS is not a unix:path= address");
    const bus = new Bus(path);
    const timer = setTimeout(() => bus.close("the bus does not answer"), CONNECT_LIMIT);
    await Promise.race([bus.#register().catch((error) => bus.close(reasonOf(error))), bus.closed]);
    clearTimeout(timer);
    if (bus.#lost !== undefined) throw bus.#lost;
    return bus;
  }

  /** With the EXTERNAL mechanism, the bus takes our uid from the socket. */
  async #register(): Promise<void> {
    const refusal = await new Promise((done) =>
      authenticate(this.#socket, { authMethods: ["EXTERNAL"] }, done)
    );
    if (refusal) throw new Error("the bus does not let this user in");
    this.#listen().catch((error) => this.close(reasonOf(error)));
    await this.askBus("Hello");
  }

  /** Resolves with the reason once the connection is over. */
  get closed(): Promise<string> {
    return this.#closing.promise;
  }

  close(reason: string = "closed"): void {
    if (this.#lost !== undefined) return;
    this.#lost = new BusError("Disconnected", reason);
    clearTimeout(this.#outboxTimer);
    this.#socket.destroy();
    for (const call of this.#calls.values()) call.reject(this.#lost);
    this.#closing.resolve(reason);
  }

  call(destination: string, method: RemoteMethod, ...body: unknown[]): Promise<readonly unknown[]> {
    if (this.#lost !== undefined) return Promise.reject(this.#lost);
    if (!this.#enqueue({ ...method, type: MESSAGE_TYPE.call, destination }, body)) {
      return Promise.reject(new BusError("LimitsExceeded", "That is too large for the system bus"));
    }
    const answer = Promise.withResolvers<readonly unknown[]>();
    this.#calls.set(this.#serial, { ...answer, destination });
    this.#flush();
    return answer.promise;
  }

  /** Calls a method of the bus itself. */
  askBus(member: string, signature: string = "", ...body: unknown[]): Promise<readonly unknown[]> {
    const method = { path: "/org/freedesktop/DBus", interface: BUS, member, signature };
    return this.call(BUS, method, ...body);
  }

  signal(form: SignalForm, path: string, body: readonly unknown[]): void {
    this.#outbox.signal(form, path, this.#nextSerial(), body);
    this.#outboxTimer ??= setTimeout(() => this.#flush(), SIGNAL_DELAY);
  }

  /** False if it is too large for the bus, and then nothing has been sent. */
  reply(call: Incoming, signature: string, body: readonly unknown[]): boolean {
    if (call.flags & NO_REPLY_EXPECTED) return true;
    const fits = this.#enqueue(this.#replyHeader(call, signature), body);
    this.#flush();
    return fits;
  }

  fail(call: Incoming, { name, message }: BusError): void {
    if (call.flags & NO_REPLY_EXPECTED) return;
    this.#enqueue({ ...this.#replyHeader(call, "s"), type: MESSAGE_TYPE.error, errorName: name }, [
      message.slice(0, MAX_ERROR),
    ]);
    this.#flush();
  }

  /**
   * Replies with an array that `fill` writes bit by bit. Other messages wait meanwhile, so that a
   * signal about a change never arrives before a list that lacks the change. Once the reply is too
   * large for the bus, `add` returns false, and so does this method.
   */
  async replyWithArray(
    call: Incoming,
    itemType: string,
    fill: (add: (item: unknown) => boolean) => Promise<void>,
  ): Promise<boolean> {
    const writer = new Writer();
    const closeMessage = writer.openMessage(
      this.#replyHeader(call, `a${itemType}`),
      this.#nextSerial(),
    );
    const closeArray = writer.openArray(itemType);
    this.#flush();
    this.#listsInProgress++;
    try {
      await fill((item) => {
        writer.value(itemType, item);
        return writer.length <= MAX_BODY;
      });
      if (writer.length > MAX_BODY) return false;
      closeArray();
      closeMessage();
      this.#write(writer.take());
      return true;
    } finally {
      this.#listsInProgress--;
      this.#flush();
    }
  }

  #replyHeader(call: Incoming, signature: string): MessageHeader {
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

  #enqueue(header: MessageHeader, body: readonly unknown[]): boolean {
    return this.#outbox.message(header, this.#nextSerial(), body);
  }

  #flush(): void {
    clearTimeout(this.#outboxTimer);
    this.#outboxTimer = undefined;
    if (this.#listsInProgress === 0 && this.#outbox.length > 0) this.#write(this.#outbox.take());
  }

  #write(bytes: Uint8Array): void {
    if (this.#socket.writableLength > MAX_BACKLOG) this.close("the bus has stopped reading");
    if (this.#lost === undefined) this.#socket.write(bytes);
  }

  /** Copies each message from the stream into a buffer of its own size. */
  async #listen(): Promise<void> {
    let message = Buffer.alloc(FIXED_HEADER);
    let filled = 0;
    for await (const chunk of this.#socket as AsyncIterable<Buffer>) {
      for (let at = 0; at < chunk.length;) {
        const count = chunk.copy(message, filled, at);
        [at, filled] = [at + count, filled + count];
        if (filled < message.length) break;
        const size = sizeOfMessage(message);
        if (filled < size) message = Buffer.concat([message], size);
        else {
          this.#receive(message);
          [message, filled] = [Buffer.alloc(FIXED_HEADER), 0];
        }
      }
    }
  }

  /** An error in one message fails at most the call that it answers, and not the connection. */
  #receive(bytes: Buffer): void {
    let call: PendingCall | undefined;
    try {
      const message = decodeMessage(bytes);
      const { type, errorName = "Failed", replySerial = 0 } = message;
      if (type === MESSAGE_TYPE.call) return this.onCall(message);
      if (type === MESSAGE_TYPE.signal) return this.onSignal(message);
      if (type !== MESSAGE_TYPE.reply && type !== MESSAGE_TYPE.error) return;
      call = this.#calls.get(replySerial);
      // A forged reply could lie about a caller's uid, so only the bus may answer for the bus.
      if (call?.destination === BUS && message.sender !== BUS) return;
      this.#calls.delete(replySerial);
      if (type === MESSAGE_TYPE.reply) call?.resolve(message.body);
      else call?.reject(new BusError(errorName, String(message.body[0] ?? errorName)));
    } catch (error) {
      call?.reject(error);
    }
  }
}
