/** Takes the D-Bus types that callers really send for a value. Any other is an error. */
import type { Variant } from "./encode.ts";
import { BusError } from "./names.ts";

/** dbus-python wraps a value once more when it has a `variant_level`. */
function unwrapped(variant: Variant): Variant {
  return variant.signature === "v" ? unwrapped(variant.value as Variant) : variant;
}

function typed<T>(given: Variant, types: RegExp, wanted: string): T {
  const { signature, value } = unwrapped(given);
  if (types.test(signature)) return value as T;
  throw new BusError("InvalidArgs", `Expected ${wanted}, not a value of type "${signature}"`);
}

/** Not a string, though the Python server takes one: to it, "false" is true. */
export function asBoolean(given: Variant): boolean {
  return Boolean(typed(given, /^[bynqiuxt]$/, "a boolean"));
}

export function asText(given: Variant): string {
  return typed(given, /^s$/, "a string");
}

/** Where "t" is declared, the stock mandos-ctl sends "i", and a script that multiplies seconds sends "d". */
export function asDuration(given: Variant): number {
  const ms = Number(typed(given, /^[ynqiuxtd]$/, "a number of milliseconds"));
  return ms > 0 ? Math.max(Math.round(ms), 1) : ms;
}

export function asBytes(given: Variant): Uint8Array {
  return typed(given, /^ay$/, "an array of bytes");
}
