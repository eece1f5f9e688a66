/** Writes D-Bus messages, straight into one buffer. dbus-next's encoder is too slow for a fleet. */
import { Buffer } from "node:buffer";
import { MAX_BODY } from "./names.ts";

export type Variant = { readonly signature: string; readonly value: unknown };

export const MESSAGE_TYPE = { call: 1, reply: 2, error: 3, signal: 4 } as const;

export type MessageHeader = {
  readonly type: number;
  readonly path?: string;
  readonly interface?: string;
  readonly member?: string;
  readonly errorName?: string;
  readonly replySerial?: number;
  readonly destination?: string;
  readonly signature?: string;
};

/** A signal's header fields, all but the path, encoded once for every signal of that kind. */
export type SignalForm = { readonly fields: Uint8Array; readonly signature: string };

export const LITTLE_ENDIAN = 0x6c;
const MAX_MESSAGE: number = MAX_BODY + 2 ** 19;
const FIRST_SIZE = 4096;
/** A buffer that has grown past this is not kept for the next messages. */
const KEPT_SIZE: number = 64 * 1024;

/** Only our own signatures are split, so this cache stays small. */
const splits = new Map<string, readonly string[]>();

/** The complete types in a signature: "sa{sv}as" has three. */
function typesOf(signature: string): readonly string[] {
  let types = splits.get(signature);
  if (types !== undefined) return types;
  const found: string[] = [];
  for (let start = 0, at = 0, depth = 0; at < signature.length; at++) {
    const code = signature[at]!;
    depth += Number("({".includes(code)) - Number(")}".includes(code));
    if (depth === 0 && code !== "a") found.push(signature.slice(start, start = at + 1));
  }
  splits.set(signature, types = found);
  return types;
}

export class Writer {
  #buffer: Buffer = Buffer.allocUnsafeSlow(FIRST_SIZE);
  #at = 0;
  /** Where the present message starts. Alignment counts from there. */
  #origin = 0;

  get length(): number {
    return this.#at;
  }

  /** Hands over the messages so far, and starts afresh. */
  take(): Uint8Array {
    const bytes = this.#buffer.subarray(0, this.#at);
    this.#at = 0;
    if (this.#buffer.length <= KEPT_SIZE) return Buffer.from(bytes);
    this.#buffer = Buffer.allocUnsafeSlow(FIRST_SIZE);
    return bytes;
  }

  /** Pads to `alignment` and makes room for `size` bytes. Returns where they go. */
  #reserve(alignment: number, size: number): number {
    const start = this.#at + ((this.#origin - this.#at) & (alignment - 1));
    if (start + size > this.#buffer.length) {
      const larger = Buffer.allocUnsafeSlow(2 * (start + size));
      larger.set(this.#buffer.subarray(0, this.#at));
      this.#buffer = larger;
    }
    while (this.#at < start) this.#buffer[this.#at++] = 0;
    this.#at += size;
    return start;
  }

  #integer(size: 1 | 2 | 4 | 8, value: number): void {
    const at = this.#reserve(size, size);
    const high = Math.floor(value / 2 ** 32);
    for (let byte = 0; byte < size; byte++) {
      this.#buffer[at + byte] = (byte < 4 ? value : high) >> 8 * (byte & 3);
    }
  }

  #text(prefix: 1 | 4, text: string): void {
    const at = this.#reserve(prefix, prefix + 3 * text.length + 1);
    // Nearly every string here is short and ASCII, and a loop beats a call into the runtime.
    let length = 0;
    for (let code; (code = text.charCodeAt(length)) > 0 && code < 0x80; length++) {
      this.#buffer[at + prefix + length] = code;
    }
    // The bus hangs up on a string that has a NUL in it.
    if (length < text.length) {
      length = this.#buffer.write(text.replaceAll("\0", "\ufffd"), at + prefix);
    }
    this.#at = at;
    this.#integer(prefix, length);
    this.#at += length;
    this.#buffer[this.#at++] = 0;
  }

  /** Starts an array whose items follow. Call the result after the last. */
  openArray(itemType: string): () => void {
    const lengthAt = this.#reserve(4, 4);
    const start = this.#reserve("({xt".includes(itemType[0]!) ? 8 : 1, 0);
    return () => void this.#buffer.writeUInt32LE(this.#at - start, lengthAt);
  }

  /** An array, struct or dict entry is an array here, and a dict is an array of its entries. */
  value(type: string, value: unknown): void {
    // deno-fmt-ignore
    switch (type[0]) {
      case "y": return this.#integer(1, value as number);
      case "n": case "q": return this.#integer(2, value as number);
      case "b": case "i": case "u": return this.#integer(4, Number(value));
      case "x": case "t": return this.#integer(8, value as number);
      case "s": case "o": return this.#text(4, value as string);
      case "g": return this.#text(1, value as string);
      case "v": return this.#variant(value as Variant);
      case "a": return this.#array(type.slice(1), value as ArrayLike<unknown>);
      case "(": case "{": return this.#struct(type.slice(1, -1), value as unknown[]);
      default: throw new Error(`Cannot write the D-Bus type ${type}`);
    }
  }

  #variant({ signature, value }: Variant): void {
    this.#text(1, signature);
    this.value(signature, value);
  }

  #array(itemType: string, items: ArrayLike<unknown>): void {
    const close = this.openArray(itemType);
    if (itemType === "y") {
      const at = this.#reserve(1, items.length);
      this.#buffer.set(items as Uint8Array, at);
    } else for (let index = 0; index < items.length; index++) this.value(itemType, items[index]);
    close();
  }

  #struct(signature: string, values: readonly unknown[]): void {
    this.#reserve(8, 0);
    const types = typesOf(signature);
    for (let index = 0; index < types.length; index++) this.value(types[index]!, values[index]);
  }

  #field(code: number, type: string, value: string | number | undefined): void {
    if (!value) return;
    this.#reserve(8, 0);
    this.#integer(1, code);
    this.#text(1, type);
    this.value(type, value);
  }

  /** Starts a message. Its body follows; call the result after that. */
  openMessage(header: MessageHeader, serial: number): () => void {
    this.#origin = this.#at;
    // Four bytes: the byte order, the type, no flags, and version 1 of the protocol.
    this.#integer(4, LITTLE_ENDIAN | header.type << 8 | 1 << 24);
    const lengthAt = this.#reserve(4, 4);
    this.#integer(4, serial);
    const closeFields = this.openArray("(yv)");
    this.#field(1, "o", header.path);
    this.#field(2, "s", header.interface);
    this.#field(3, "s", header.member);
    this.#field(4, "s", header.errorName);
    this.#field(5, "u", header.replySerial);
    this.#field(6, "s", header.destination);
    this.#field(8, "g", header.signature); // Field 7, the sender, is for the bus to fill in.
    closeFields();
    const start = this.#reserve(8, 0);
    return () => void this.#buffer.writeUInt32LE(this.#at - start, lengthAt);
  }

  /** Adds a whole message, or none of it: then it throws, or returns false for one too large. */
  message(header: MessageHeader, serial: number, body: readonly unknown[]): boolean {
    try {
      const close = this.openMessage(header, serial);
      this.#struct(header.signature ?? "", body);
      close();
    } catch (error) {
      this.#at = this.#origin;
      throw error;
    }
    if (this.#at - this.#origin <= MAX_MESSAGE) return true;
    this.#at = this.#origin;
    return false;
  }

  /** Like `message`, but with ready-made header fields, since each check sends 16 signals. */
  signal(
    { fields, signature }: SignalForm,
    path: string,
    serial: number,
    body: readonly unknown[],
  ): void {
    const origin = this.#origin = this.#reserve(1, 16 + fields.length);
    this.#buffer.set(fields, origin + 16);
    try {
      this.#field(1, "o", path);
      const fieldsEnd = this.#at;
      const start = this.#reserve(8, 0);
      this.#struct(signature, body);
      this.#buffer.writeUInt32LE(LITTLE_ENDIAN | MESSAGE_TYPE.signal << 8 | 1 << 24, origin);
      this.#buffer.writeUInt32LE(this.#at - start, origin + 4);
      this.#buffer.writeUInt32LE(serial, origin + 8);
      this.#buffer.writeUInt32LE(fieldsEnd - origin - 16, origin + 12);
    } catch (error) {
      this.#at = origin;
      throw error;
    }
  }
}

export function signalForm(owner: string, member: string, signature: string): SignalForm {
  const writer = new Writer();
  writer.openMessage({ type: MESSAGE_TYPE.signal, interface: owner, member, signature }, 0);
  return { fields: new Uint8Array(writer.take().subarray(16)), signature };
}
