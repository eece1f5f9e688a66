/** Answers method calls, in the order that they arrive. */
import { reasonOf, UserError } from "../base/errors.ts";
import { ShapeError } from "../base/shape.ts";
import { Pace } from "../net/pace.ts";
import type { Bus, Incoming } from "./bus.ts";
import { CLIENT_OBJECT } from "./client-object.ts";
import type { Variant } from "./encode.ts";
import { type Interface, type Invocation, type Method, signatureOf, table } from "./interface.ts";
import { introspection } from "./introspect.ts";
import { BusError, INTROSPECTABLE, NOT_SAVED, PEER } from "./names.ts";
import { type Server, SERVER_OBJECT } from "./server-object.ts";
import { tooLargeForBus } from "./tunnel.ts";
import { asBoolean } from "./values.ts";

const MAX_KNOWN_CALLERS = 100;

function withStandardInterfaces<Target>(
  path: string,
  own: readonly Interface<Target>[],
  children: () => readonly string[],
): Interface<Target>[] {
  const introspectable: Interface<Target> = {
    name: INTROSPECTABLE,
    methods: table<Method<Target>>({
      Introspect: {
        results: { xml_data: "s" },
        run: () => [introspection(path, [introspectable, ...own], children())],
      },
    }),
  };
  return [introspectable, ...own, { name: PEER, methods: table({ Ping: { run: () => {} } }) }];
}

export class Dispatcher {
  #queue: Promise<void> = Promise.resolve();
  readonly #uids = new Map<string, number | undefined>();
  readonly #bus: Bus;
  readonly #server: Server;

  constructor(bus: Bus, server: Server) {
    this.#bus = bus;
    this.#server = server;
  }

  accept(call: Incoming): void {
    this.#queue = this.#queue.then(() => this.#route(call)).catch((error) =>
      this.#fail(call, error)
    );
  }

  #fail(call: Incoming, error: unknown): void {
    if (error instanceof BusError) return this.#bus.fail(call, error);
    const callersFault = error instanceof UserError || error instanceof ShapeError;
    this.#bus.fail(call, new BusError(callersFault ? "InvalidArgs" : "Failed", reasonOf(error)));
  }

  #route(call: Incoming): Promise<void> {
    const { control, paths } = this.#server;
    const path = call.path!;
    // Looking up a path makes one for every client, which a call to the root does not need.
    const client = path === "/" ? undefined : paths.at(path);
    if (client) return this.#invoke(call, { client, control, paths }, CLIENT_OBJECT, () => []);
    if (path === "/") return this.#invoke(call, this.#server, SERVER_OBJECT, () => ["clients"]);
    if (path !== "/clients") throw new BusError("UnknownObject", `There is no object at ${path}`);
    const names = (): string[] =>
      control.backend.registry.all().map((each) => paths.of(each).slice(path.length + 1));
    return this.#invoke(call, undefined, [], names);
  }

  async #invoke<Target>(
    call: Incoming,
    target: Target,
    interfaces: readonly Interface<Target>[],
    children: () => readonly string[],
  ): Promise<void> {
    const method = withStandardInterfaces(call.path!, interfaces, children)
      .filter(({ name }) => !call.interface || name === call.interface)
      .map(({ methods }) => methods.get(call.member!)).find(Boolean);
    if (method === undefined) {
      throw new BusError("UnknownMethod", `There is no method ${call.member} at ${call.path}`);
    }
    const expected = signatureOf(method.args);
    const args = this.#argumentsOf(call, expected);
    const signature = signatureOf(method.results);
    const { control } = this.#server;

    if ("list" in method) {
      const pace = new Pace();
      const fitted = await this.#bus.replyWithArray(call, signature.slice(1), async (add) => {
        for (const item of method.list(target)) {
          if (!add(item)) return;
          if (pace.due) await pace.rest();
        }
      });
      if (fitted) return;
      throw new BusError("LimitsExceeded", tooLargeForBus(control));
    }

    const identified = "answer" in method || method.effect !== undefined;
    const uid = identified ? await this.#uidOf(call.sender) : undefined;
    const request: Invocation = { args, actor: { kind: "operator", uid } };
    // The next call need not wait for the disk, so that changes which come together share a write.
    const results = "answer" in method
      ? method.answer(target, request)
      : this.#settled(method.run(target, request) ?? [], method.effect);
    results.then((body) => {
      if (this.#bus.reply(call, signature, body)) return;
      const done = identified ? "The change has been made. " : "";
      throw new BusError("LimitsExceeded", done + tooLargeForBus(control));
    }).catch((error) => this.#fail(call, error));
  }

  /** Waits for the state to be saved. A delay in etcd is no error, as stock tools would stop at one. */
  async #settled<T>(results: T, effect: "transient" | "persistent" | undefined): Promise<T> {
    if (effect === undefined) return results;
    const { saved, warnings } = await this.#server.control.settled(effect === "persistent");
    if (saved) return results;
    throw new BusError(NOT_SAVED, warnings.join(". "));
  }

  /**
   * A caller that has not introspected guesses at types. dbus-python then sends the value for Set
   * bare, and the stock monitor sends the boolean for Approve in a variant.
   */
  #argumentsOf(call: Incoming, expected: string): readonly unknown[] {
    const { signature, member } = call;
    if (signature === expected) return call.body;
    if (expected === "ssv" && /^ss([bsynqiuxtd]|ay)$/.test(signature)) {
      const [owner, name, value] = call.body;
      return [owner, name, { signature: signature.slice(2), value }];
    }
    if (expected === "b" && signature.length === 1) {
      return [asBoolean({ signature, value: call.body[0] })];
    }
    const wrapped = signature === "v" ? call.body[0] as Variant : undefined;
    if (wrapped?.signature === expected) return [wrapped.value];
    throw new BusError("InvalidArgs", `${member} takes (${expected}), not (${signature})`);
  }

  async #uidOf(sender: string): Promise<number | undefined> {
    if (!this.#uids.has(sender)) {
      const [uid] = await this.#bus.askBus("GetConnectionUnixUser", "s", sender).catch(() => []);
      if (this.#uids.size >= MAX_KNOWN_CALLERS) this.#uids.clear();
      this.#uids.set(sender, uid as number | undefined);
    }
    return this.#uids.get(sender);
  }
}
