/** How an interface is declared. Dispatch and introspection both read the same declaration. */
import type { Actor } from "../clients/events.ts";
import type { Variant } from "./encode.ts";

/** Arguments by name, with their types, in order. */
export type Arguments = Readonly<Record<string, string>>;

export type Invocation = { readonly args: readonly unknown[]; readonly actor: Actor };

export type Signal = { readonly args: Arguments; readonly deprecated?: true };

export type Method<Target> =
  & {
    readonly args?: Arguments;
    /** A name that starts with "_" is not shown. */
    readonly results?: Arguments;
    readonly deprecated?: true;
  }
  & (
    | {
      /** Returns the results, if the method has any. */
      readonly run: (target: Target, request: Invocation) => readonly unknown[] | void;
      /**
       * Set on a method that makes a change, whose caller's uid is then looked up. With "persistent",
       * the reply waits until the state is saved.
       */
      readonly effect?: "transient" | "persistent";
    }
    /** An asynchronous method. Its caller's uid is looked up, and later calls do not wait for it. */
    | { readonly answer: (target: Target, request: Invocation) => Promise<readonly unknown[]> }
    /** For a method whose one result is a long array: its items, made as they are asked for. */
    | { readonly list: (target: Target) => Iterable<unknown> }
  );

export type PropertyDeclaration<Target> = {
  readonly type: string;
  readonly get?: (target: Target) => unknown;
  readonly set?: (target: Target, value: Variant, actor: Actor) => void;
  readonly changes?: "const" | "invalidates";
  readonly deprecated?: true;
};

export type Interface<Target> = {
  readonly name: string;
  readonly methods: ReadonlyMap<string, Method<Target>>;
  readonly signals?: Readonly<Record<string, Signal>>;
  readonly properties?: ReadonlyMap<string, PropertyDeclaration<Target>>;
  readonly deprecated?: true;
};

/** Members go in a Map, so that a caller cannot name one of `Object.prototype`. */
export function table<T>(members: Readonly<Record<string, T>>): ReadonlyMap<string, T> {
  return new Map(Object.entries(members));
}

export function signatureOf(args: Arguments = {}): string {
  return Object.values(args).join("");
}
