/** One connection to the system bus. */
import { Buffer } from "node:buffer";
import { reasonOf } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import { atMost } from "../system/clock.ts";
import { writeAll } from "../system/files.ts";
import { decodeMessage, FIXED_HEADER, type Incoming, sizeOfMessage } from "./decode.ts";
import { type Header, MESSAGE_TYPE, type SignalForm, Writer } from "./encode.ts";
import { BUS, BusError, MAX_BODY, systemBusPath } from "./names.ts";

export type { Incoming };

/** A method to call. */
export type Member =
  & Required<Pick<Header, "path" | "interface" | "member">>
  & Pick<Header, "signature">;

type Pending = PromiseWithResolvers<readonly unknown[]> & { readonly destination: string };

const NO_REPLY_EXPECTED = 1;
const CONNECT_LIMIT: number = 10 * SECOND;
/** Signals wait this long for others to share a write with. */
const SIGNAL_DELAY = 25;
/** A bus that is this far behind has stopped reading, and is treated as dead. */
const MAX_BACKLOG: number = 96 * 2 ** 20;

const MAX_ERROR = 4096;
const READ_SIZE: number = 16 * 1024;

/** The EXTERNAL mechanism. The bus takes our uid from the socket. */
async function authenticate(socket: Deno.Conn): Promise<void> {
  const uid = Buffer.from(String(Deno.uid())).toString("hex");
  await writeAll(socket, Buffer.from(`\0AUTH EXTERNAL ${uid}\r\n`));
  const buffer = Buffer.alloc(256);
  let answer = "";
  while (!answer.endsWith("\r\n") && answer.length < buffer.length) {
    const count = await socket.read(buffer);
    if (count === null) throw new Error("the bus hung up");
    answer += buffer.toString("latin1", 0, count);
  }
  if (!answer.startsWith("OK ")) throw new Error("the bus does not let this user in");
  await writeAll(socket, Buffer.from("BEGIN\r\n"));
}

export class Bus {
  /** A message's body is decoded only if it is looked at, and that may throw. */
  onCall: (call: Incoming) => void = () => {};
  onSignal: (signal: Incoming) => void = () => {};

  readonly #socket: Deno.Conn;
  readonly #outbox = new Writer();
  readonly #calls = new Map<number, Pending>();
  readonly #closing = Promise.withResolvers<string>();
  #lost?: BusError;
  #serial = 0;
  #outboxTimer?: ReturnType<typeof setTimeout>;
  #holds = 0;
  #writing: Promise<void> = Promise.resolve();
  #unwritten = 0;

  private constructor(socket: Deno.Conn) {
    this.#socket = socket;
  }

  static async connect(): Promise<Bus> {
    const path = systemBusPath();
    if (path === undefined) throw new Error("DBUS_SYSTEM_BUS_ADDRESS is not a unix:path= address");
    const socket = await Deno.connect({ transport: "unix", path }).catch((error) => {
      throw new BusError("Disconnected", `${path}: ${reasonOf(error)}`);
    });
    const bus = new Bus(socket);
    const greeted = authenticate(socket).then(() => {
      bus.#listen().catch((error) => bus.close(reasonOf(error)));
      return bus.askBus("Hello");
    }).catch((error) => bus.close(reasonOf(error)));
    if (await atMost(CONNECT_LIMIT, greeted)) return bus;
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
    clearTimeout(this.#outboxTimer);
    this.#socket.close();
    for (const call of this.#calls.values()) call.reject(this.#lost);
    this.#closing.resolve(reason);
  }

  call(destination: string, method: Member, ...body: unknown[]): Promise<readonly unknown[]> {
    if (this.#lost !== undefined) return Promise.reject(this.#lost);
    if (!this.#post({ ...method, type: MESSAGE_TYPE.call, destination }, body)) {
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
    const fits = this.#post(this.#answering(call, signature), body);
    this.#flush();
    return fits;
  }

  fail(call: Incoming, { name, message }: BusError): void {
    if (call.flags & NO_REPLY_EXPECTED) return;
    this.#post({ ...this.#answering(call, "s"), type: MESSAGE_TYPE.error, errorName: name }, [
      message.slice(0, MAX_ERROR),
    ]);
    this.#flush();
  }

  /**
   * Replies with an array that `fill` writes bit by bit. Other messages are held meanwhile, so that
   * news of a change never arrives before a list that does not have it yet. `add`, and then
   * this, returns false once it is too large for the bus.
   */
  async replyWithArray(
    call: Incoming,
    itemType: string,
    fill: (add: (item: unknown) => boolean) => Promise<void>,
  ): Promise<boolean> {
    const writer = new Writer();
    const closeMessage = writer.openMessage(
      this.#answering(call, `a${itemType}`),
      this.#nextSerial(),
    );
    const closeArray = writer.openArray(itemType);
    this.#flush();
    this.#holds++;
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

  #post(header: Header, body: readonly unknown[]): boolean {
    return this.#outbox.message(header, this.#nextSerial(), body);
  }

  #flush(): void {
    clearTimeout(this.#outboxTimer);
    this.#outboxTimer = undefined;
    if (this.#holds === 0 && this.#outbox.length > 0) this.#write(this.#outbox.take());
  }

  #write(bytes: Uint8Array): void {
    if (this.#unwritten > MAX_BACKLOG) this.close("the bus has stopped reading");
    if (this.#lost !== undefined) return;
    this.#unwritten += bytes.length;
    this.#writing = this.#writing.then(() => writeAll(this.#socket, bytes)).then(
      () => void (this.#unwritten -= bytes.length),
      (error) => this.close(reasonOf(error)),
    );
  }

  async #listen(): Promise<void> {
    let buffer = Buffer.allocUnsafeSlow(READ_SIZE);
    for (let [start, end] = [0, 0];;) {
      const known = end - start >= FIXED_HEADER;
      const size = known ? sizeOfMessage(buffer.subarray(start)) : FIXED_HEADER;
      if (known && end - start >= size) {
        this.#receive(buffer.subarray(start, start += size));
        continue;
      }
      if (start + size > buffer.length) {
        // Messages that have been passed on still point into the old one.
        const next = Buffer.allocUnsafeSlow(Math.max(size, READ_SIZE));
        [end, start, buffer] = [buffer.copy(next, 0, start, end), 0, next];
      }
      const count = await this.#socket.read(buffer.subarray(end));
      if (count === null) return this.close("the bus hung up");
      end += count;
    }
  }

  /** One message's fault is never the connection's. */
  #receive(bytes: Buffer): void {
    let call: Pending | undefined;
    try {
      const message = decodeMessage(bytes);
      const { type, errorName = "Failed", replySerial = 0 } = message;
      if (type === MESSAGE_TYPE.call) return this.onCall(message);
      if (type === MESSAGE_TYPE.signal) return this.onSignal(message);
      if (type !== MESSAGE_TYPE.reply && type !== MESSAGE_TYPE.error) return;
      call = this.#calls.get(replySerial);
      // What the bus says of a caller's uid, nobody else may say for it.
      if (call?.destination === BUS && message.sender !== BUS) return;
      this.#calls.delete(replySerial);
      if (type === MESSAGE_TYPE.reply) call?.resolve(message.body);
      else call?.reject(new BusError(errorName, String(message.body[0] ?? errorName)));
    } catch (error) {
      call?.reject(error);
    }
  }
}
