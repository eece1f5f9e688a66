/** Checks the values that callers set. A bad one is a D-Bus error, and changes nothing. */
import { MAX_SECRET } from "../clients/settings.ts";
import { MAX_DURATION } from "../base/time.ts";
import type { Variant } from "./encode.ts";
import { BusError } from "./names.ts";

/** Far below what the kernel allows one argument of a command. */
const MAX_TEXT = 32_768;

/** dbus-python wraps a value once more when it has a `variant_level`. */
function unwrapped(variant: Variant): Variant {
  return variant.signature === "v" ? unwrapped(variant.value as Variant) : variant;
}

function typed<T>(given: Variant, types: RegExp, wanted: string): T {
  const { signature, value } = unwrapped(given);
  if (types.test(signature)) return value as T;
  throw new BusError("InvalidArgs", `Expected ${wanted}, not a value of type "${signature}"`);
}

export function asBoolean(given: Variant): boolean {
  return typed(given, /^b$/, "a boolean");
}

export function asText(given: Variant): string {
  const text = typed<string>(given, /^s$/, "a string");
  if (text.length <= MAX_TEXT) return text;
  throw new BusError("InvalidArgs", `The text is longer than ${MAX_TEXT} characters`);
}

/** Any integer type will do: the stock mandos-ctl sends "i" where "t" is declared. */
export function asDuration(given: Variant, least: number): number {
  const ms = Number(typed<number | bigint>(given, /^[ynqiuxt]$/, "a whole number of milliseconds"));
  if (ms >= least && ms <= MAX_DURATION) return ms;
  throw new BusError("InvalidArgs", `The time must be from ${least} ms to 5,000 years`);
}

export function asSecret(given: Variant): Uint8Array {
  const bytes = typed<Uint8Array>(given, /^ay$/, "an array of bytes");
  if (bytes.length > 0 && bytes.length <= MAX_SECRET) return new Uint8Array(bytes);
  throw new BusError("InvalidArgs", `A secret must have from 1 to ${MAX_SECRET} bytes`);
}
