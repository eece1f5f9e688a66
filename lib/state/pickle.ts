/** Reads a pickle of protocol 2 as data. It calls nothing, and knows only the Python server's types. */
import { Buffer } from "node:buffer";
import { ShapeError } from "../base/shape.ts";
import { quoted } from "../base/text.ts";
import { DAY, SECOND } from "../base/time.ts";

export class Datetime {
  constructor(readonly instant: number) {}
}

export class Timedelta {
  constructor(readonly ms: number) {}
}

function fail(message: string): never {
  throw new ShapeError(`it is not the Python server's state: ${message}`);
}

function datetime([packed, ...rest]: unknown[]): Datetime {
  if (!Buffer.isBuffer(packed) || packed.length !== 10 || rest.length > 0) fail("a bad datetime");
  const [, , month = 0, day, hour, minute, second] = packed;
  const whole = Date.UTC(packed.readUInt16BE(0), month - 1, day, hour, minute, second);
  return new Datetime(whole + packed.readUIntBE(7, 3) / 1000);
}

function timedelta(args: unknown[]): Timedelta {
  if (args.length !== 3 || !args.every(Number.isFinite)) fail("a bad timedelta");
  const [days, seconds, micros] = args as [number, number, number];
  return new Timedelta(days * DAY + seconds * SECOND + micros / 1000);
}

type Builder = (args: unknown[]) => unknown;

const GLOBALS: ReadonlyMap<string, Builder> = new Map<string, Builder>([
  ["datetime.datetime", datetime],
  ["datetime.timedelta", timedelta],
  // Protocol 2 has no bytes type. Python 3 spells bytes with this one, and no bytes with the next.
  [
    "_codecs.encode",
    ([text, encoding]) =>
      typeof text === "string" && encoding === "latin1"
        ? Buffer.from(text, "latin1")
        : fail("bad bytes"),
  ],
  ["__builtin__.bytes", (args) => args.length === 0 ? Buffer.alloc(0) : fail("bad bytes")],
  // What an operator set is saved with the type in which the bus delivered it.
  ["dbus.Boolean", ([value]) => Boolean(value)],
  ...[
    "Byte",
    "ByteArray",
    "Double",
    "Int16",
    "Int32",
    "Int64",
    "String",
    "UInt16",
    "UInt32",
    "UInt64",
  ]
    .map((type): [string, Builder] => [`dbus.${type}`, ([value]) => value]),
]);

/** Python 2 wrote text as bytes. */
export function textOf(value: unknown): unknown {
  return Buffer.isBuffer(value) ? value.toString() : value;
}

const MAX_STACK = 100_000;

class Machine {
  #at = 0;
  #stack: unknown[] = [];
  readonly #marks: number[] = [];
  readonly #memo = new Map<number, unknown>();
  /** What the builders may still be handed: one remembered string could be built from endlessly. */
  #budget: number;

  constructor(readonly bytes: Buffer) {
    this.#budget = bytes.length;
  }

  #take(count: number): Buffer {
    if (count > this.bytes.length - this.#at) fail("it is cut short");
    return this.bytes.subarray(this.#at, this.#at += count);
  }

  #unsigned(width: number): number {
    return this.#take(width).readUIntLE(0, width);
  }

  #line(): string {
    const end = this.bytes.indexOf("\n", this.#at);
    return this.#take(end < 0 ? Infinity : end + 1 - this.#at).toString().slice(0, -1);
  }

  #pop(count: number): unknown[] {
    if (count < 0 || count > this.#stack.length) fail("its stack runs out");
    return this.#stack.splice(this.#stack.length - count);
  }

  #popMarked(): unknown[] {
    return this.#pop(this.#stack.length - (this.#marks.pop() ?? fail("a mark is missing")));
  }

  #append(items: unknown[]): void {
    const list = this.#stack.at(-1);
    if (!Array.isArray(list)) fail("items are added to what is not a list");
    for (const item of items) list.push(item);
  }

  #setItems(items: unknown[]): void {
    const dict = this.#stack.at(-1);
    if (!(dict instanceof Map) || items.length % 2 !== 0) fail("a bad dict");
    for (let at = 0; at < items.length; at += 2) {
      dict.set(textOf(this.#spend(items[at])), items[at + 1]);
    }
  }

  #spend(value: unknown): unknown {
    const size = typeof value === "string" || Buffer.isBuffer(value) ? value.length : 0;
    if (size > 256 && (this.#budget -= size / 4) < 0) fail("it expands too much");
    return value;
  }

  #recall(index: number): unknown {
    return this.#memo.has(index) ? this.#memo.get(index) : fail("it refers to nothing");
  }

  #global(): Builder {
    const name = `${this.#line()}.${this.#line()}`;
    return GLOBALS.get(name) ?? fail(`it names ${quoted(name, 40)}`);
  }

  #reduce(): unknown {
    const [builder, args] = this.#pop(2);
    if (typeof builder !== "function" || !Array.isArray(args)) fail("a bad call");
    this.#spend(args[0]);
    return builder(args);
  }

  #long(): number {
    const digits = this.#take(this.#unsigned(1));
    const value = digits.reduceRight((value, byte) => value << 8n | BigInt(byte), 0n);
    return Number(BigInt.asIntN(8 * digits.length, value));
  }

  /** Carries out one opcode, and returns what it pushes. The names are those of `pickletools`. */
  #step(opcode: string): unknown[] | void {
    // deno-fmt-ignore
    switch (opcode) {
      case "\x80": return void (this.#unsigned(1) === 2 || fail("it is not of protocol 2")); // PROTO
      case "(": return void this.#marks.push(this.#stack.length); // MARK
      case "N": return [null]; // NONE
      case "\x88": return [true]; // NEWTRUE
      case "\x89": return [false]; // NEWFALSE
      case "K": return [this.#unsigned(1)]; // BININT1
      case "M": return [this.#unsigned(2)]; // BININT2
      case "J": return [this.#take(4).readInt32LE()]; // BININT
      case "\x8a": return [this.#long()]; // LONG1
      case "G": return [this.#take(8).readDoubleBE()]; // BINFLOAT
      case "X": return [this.#take(this.#unsigned(4)).toString()]; // BINUNICODE
      case "U": return [this.#take(this.#unsigned(1))]; // SHORT_BINSTRING
      case "T": return [this.#take(this.#unsigned(4))]; // BINSTRING
      case ")": case "]": return [[]]; // EMPTY_TUPLE, EMPTY_LIST
      case "}": return [new Map()]; // EMPTY_DICT
      case "\x85": return [this.#pop(1)]; // TUPLE1
      case "\x86": return [this.#pop(2)]; // TUPLE2
      case "\x87": return [this.#pop(3)]; // TUPLE3
      case "t": return [this.#popMarked()]; // TUPLE
      case "a": return this.#append(this.#pop(1)); // APPEND
      case "e": return this.#append(this.#popMarked()); // APPENDS
      case "s": return this.#setItems(this.#pop(2)); // SETITEM
      case "u": return this.#setItems(this.#popMarked()); // SETITEMS
      case "q": return void this.#memo.set(this.#unsigned(1), this.#stack.at(-1)); // BINPUT
      case "r": return void this.#memo.set(this.#unsigned(4), this.#stack.at(-1)); // LONG_BINPUT
      case "h": return [this.#recall(this.#unsigned(1))]; // BINGET
      case "j": return [this.#recall(this.#unsigned(4))]; // LONG_BINGET
      case "c": return [this.#global()]; // GLOBAL
      case "R": case "\x81": return [this.#reduce()]; // REDUCE, NEWOBJ
      default: fail(`byte ${this.#at - 1} is not an opcode that it writes`);
    }
  }

  run(): unknown {
    for (let opcode; (opcode = this.#take(1).toString("latin1")) !== ".";) {
      const pushed = this.#step(opcode) ?? [];
      if (this.#stack.push(...pushed) + this.#marks.length > MAX_STACK) fail("it nests too deep");
    }
    if (this.#stack.length !== 1 || this.#at !== this.bytes.length) fail("it does not end cleanly");
    return this.#stack[0];
  }
}

/** Dicts become Maps, lists and tuples arrays, and bytes Buffers. Throws a ShapeError. */
export function unpickle(bytes: Uint8Array): unknown {
  if (bytes.length === 0) throw new ShapeError("it is empty");
  return new Machine(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)).run();
}
