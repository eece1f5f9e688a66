/** Checks that parsed JSON has the shape expected of it, and names the field that has not. */
import { MAX_DURATION, parseIsoTime } from "./time.ts";

export class ShapeError extends Error {}

/** Returns the value in its typed form, or throws a ShapeError about `path`. */
export type Shape<T> = (value: unknown, path: string) => T;

export function expect(holds: boolean, path: string, what: string): asserts holds {
  if (!holds) throw new ShapeError(`${path} is not ${what}`);
}

export const text: Shape<string> = (value, path) => {
  expect(typeof value === "string" && !value.includes("\0"), path, "text");
  return value;
};

export function matching(pattern: RegExp): Shape<string> {
  return (value, path) => {
    expect(pattern.test(text(value, path)), path, "well formed");
    return value as string;
  };
}

export const flag: Shape<boolean> = (value, path) => {
  expect(typeof value === "boolean", path, "true or false");
  return value;
};

export function numberIn(min: number, max: number): Shape<number> {
  return (value, path) => {
    const holds = typeof value === "number" && Number.isInteger(value) && value >= min &&
      value <= max;
    expect(holds, path, `a whole number from ${min} to ${max}`);
    return value as number;
  };
}

export const duration: Shape<number> = numberIn(0, MAX_DURATION);

export const time: Shape<number> = (value, path) => {
  const instant = parseIsoTime(text(value, path));
  expect(!Number.isNaN(instant), path, "a time");
  return instant;
};

export function oneOf<T extends string>(choices: readonly T[]): Shape<T> {
  return (value, path) => {
    const choice = choices.find((choice) => choice === value);
    expect(choice !== undefined, path, `one of ${choices.join(", ")}`);
    return choice;
  };
}

export function optional<T>(shape: Shape<T>): Shape<T | undefined> {
  return (value, path) => value === undefined ? undefined : shape(value, path);
}

export function list<T>(shape: Shape<T>): Shape<T[]> {
  return (value, path) => {
    expect(Array.isArray(value), path, "a list");
    return value.map((item, index) => shape(item, `${path}[${index}]`));
  };
}

export type Fields<T> = { readonly [Name in keyof T]-?: Shape<T[Name]> };

/** An object with these fields. Any other field is a sign of damage. */
export function object<T>(fields: Fields<T>): Shape<T> {
  return objectOf(fields, false);
}

function objectOf<T>(fields: Fields<T>, isOpen: boolean): Shape<T> {
  const entries = Object.entries<Shape<unknown>>(fields);
  return (value, path) => {
    expect(typeof value === "object" && value !== null && !Array.isArray(value), path, "an object");
    const given = value as Record<string, unknown>;
    expect(
      isOpen || Object.keys(given).every((name) => Object.hasOwn(fields, name)),
      path,
      "of a known form",
    );
    const result: Record<string, unknown> = {};
    for (const [name, shape] of entries) {
      const field = shape(given[name], `${path}.${name}`);
      if (field !== undefined) result[name] = field;
    }
    return result as T;
  };
}

/** Like `object`, but it leaves out any other field, which a later release may have added. */
export function openObject<T>(fields: Fields<T>): Shape<T> {
  return objectOf(fields, true);
}

/** Like `object`, with every field optional. */
export function partial<T>(fields: Fields<T>): Shape<Partial<T>> {
  const entries = Object.entries<Shape<unknown>>(fields);
  return object(
    Object.fromEntries(entries.map(([name, shape]) => [name, optional(shape)])) as Fields<
      Partial<T>
    >,
  );
}

/** Undefined for a value that does not have the shape, or for text in it that is not JSON. */
export function ifShaped<T>(shape: Shape<T>, value: unknown): T | undefined {
  try {
    return shape(value, "");
  } catch (error) {
    if (error instanceof ShapeError || error instanceof SyntaxError) return undefined;
    throw error;
  }
}
