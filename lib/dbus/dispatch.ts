/** Answers method calls, in the order that they arrive. */
import type { Actor } from "../clients/events.ts";
import { reasonOf, UserError } from "../base/errors.ts";
import { delay } from "../system/clock.ts";
import type { Bus, Incoming } from "./bus.ts";
import { CLIENT_OBJECT } from "./client-object.ts";
import { type Interface, type Method, signatureOf, table } from "./interface.ts";
import { introspection } from "./introspect.ts";
import { BusError, INTROSPECTABLE, NOT_SAVED, PEER } from "./names.ts";
import { type Server, SERVER_OBJECT } from "./server-object.ts";

/** A long list lets unlocks in after this many items. */
const SLICE = 200;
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
  #turn: Promise<void> = Promise.resolve();
  readonly #uids = new Map<string, number | undefined>();
  readonly #bus: Bus;
  readonly #server: Server;

  constructor(bus: Bus, server: Server) {
    this.#bus = bus;
    this.#server = server;
  }

  accept(call: Incoming): void {
    this.#turn = this.#turn.then(() => this.#route(call)).catch((error) => {
      const name = error instanceof UserError ? "InvalidArgs" : "Failed";
      this.#bus.fail(call, error instanceof BusError ? error : new BusError(name, reasonOf(error)));
    });
  }

  #route(call: Incoming): Promise<void> {
    const { registry, checks, paths } = this.#server;
    const path = call.path!;
    const client = paths.at(path);
    if (client) {
      return this.#invoke(call, { client, registry, checks, paths }, CLIENT_OBJECT, () => []);
    }
    if (path === "/") return this.#invoke(call, this.#server, SERVER_OBJECT, () => ["clients"]);
    if (path !== "/clients") throw new BusError("UnknownObject", `There is no object at ${path}`);
    const names = (): string[] =>
      registry.all().map((each) => paths.of(each).slice(path.length + 1));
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

    if ("list" in method) {
      return await this.#bus.replyWithArray(call, signature.slice(1), async (add) => {
        let count = 0;
        for (const item of method.list(target)) {
          add(item);
          if (++count % SLICE === 0) await delay(0);
        }
      });
    }

    const actor: Actor = { kind: "operator", uid: method.acts && await this.#uidOf(call.sender) };
    const results = method.run(target, { args, actor });
    const saved = method.acts === "lasts" ? this.#server.save() : Promise.resolve();
    // The next call need not wait for the disk, so that changes which come together share a write.
    saved.then(
      () => this.#bus.reply(call, signature, results ?? []),
      (error) => {
        const message = `The change is in effect, but was not saved. ${reasonOf(error)}`;
        this.#bus.fail(call, new BusError(NOT_SAVED, message));
      },
    );
  }

  /**
   * A caller that has not introspected guesses at types. dbus-python then sends the value for Set
   * bare, and the stock monitor sends the boolean for Approve in a variant.
   */
  #argumentsOf({ signature, body, member }: Incoming, expected: string): readonly unknown[] {
    if (signature === expected) return body;
    if (expected === "ssv" && /^ss([bsynqiuxt]|ay)$/.test(signature)) {
      return [body[0], body[1], { signature: signature.slice(2), value: body[2] }];
    }
    const wrapped = body[0] as { signature: string; value: unknown };
    if (signature === "v" && wrapped.signature === expected) return [wrapped.value];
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
