/**
 * Writes D-Bus messages. The marshaller in dbus-next takes a second for a list of 1,000 clients,
 * during which no machine is unlocked; this one writes straight into one buffer.
 */
import { Buffer } from "node:buffer";

export type Variant = { readonly signature: string; readonly value: unknown };

export const MESSAGE_TYPE = { call: 1, reply: 2, error: 3, signal: 4 } as const;

export type Header = {
  readonly type: number;
  readonly path?: string;
  readonly interface?: string;
  readonly member?: string;
  readonly errorName?: string;
  readonly replySerial?: number;
  readonly destination?: string;
  readonly signature?: string;
};

/** Code, name and type. Field 7, the sender, is for the bus to fill in. */
const HEADER_FIELDS = [
  [1, "path", "o"],
  [2, "interface", "s"],
  [3, "member", "s"],
  [4, "errorName", "s"],
  [5, "replySerial", "u"],
  [6, "destination", "s"],
  [8, "signature", "g"],
] as const;

const splits = new Map<string, readonly string[]>();

/** The complete types in a signature: "sa{sv}as" has three. */
export function typesOf(signature: string): readonly string[] {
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
  #buffer: Buffer = Buffer.allocUnsafeSlow(4096);
  #at = 0;

  get length(): number {
    return this.#at;
  }

  get bytes(): Uint8Array {
    return this.#buffer.subarray(0, this.#at);
  }

  /** Pads to `alignment` and makes room for `size` bytes. Returns where they go. */
  #reserve(alignment: number, size: number): number {
    const start = this.#at + (-this.#at & (alignment - 1));
    if (start + size > this.#buffer.length) {
      const larger = Buffer.allocUnsafeSlow(2 * (start + size));
      larger.set(this.bytes);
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
    for (let index = 0; index < items.length; index++) this.value(itemType, items[index]);
    close();
  }

  #struct(signature: string, values: readonly unknown[]): void {
    this.#reserve(8, 0);
    const types = typesOf(signature);
    for (let index = 0; index < types.length; index++) this.value(types[index]!, values[index]);
  }

  /** Starts a message in an empty writer. Its body follows; call the result after that. */
  openMessage(header: Header, serial: number): () => Uint8Array {
    const fields = HEADER_FIELDS.filter(([, name]) => header[name])
      .map(([code, name, signature]) => [code, { signature, value: header[name] }]);
    const littleEndian = "l".charCodeAt(0);
    this.#at = 0;
    this.#struct("yyyyuua(yv)", [littleEndian, header.type, 0, 1, 0, serial, fields]);
    const start = this.#reserve(8, 0);
    return () => {
      this.#buffer.writeUInt32LE(this.#at - start, 4);
      return this.bytes;
    };
  }

  /** A whole message. It is valid until this writer is used again. */
  message(header: Header, serial: number, body: readonly unknown[]): Uint8Array {
    const close = this.openMessage(header, serial);
    this.#struct(header.signature ?? "", body);
    return close();
  }
}
