/**
 * A client of Avahi's D-Bus interface. It has a connection of its own: the server's may be switched
 * off, and our policy would keep Avahi from receiving anything that is sent on it.
 */
import { reasonOf } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import { atMost } from "../system/clock.ts";
import type { AvahiDaemon, EntryGroup } from "../zeroconf/avahi-channel.ts";
import { Bus } from "./bus.ts";

const AVAHI = "org.freedesktop.Avahi";
const ANSWER_LIMIT: number = 10 * SECOND;

// The numbers are those of Avahi's interface.
const PROTOCOL = { IPv4: 0, IPv6: 1 } as const;
/** The reverse record of the address stays with the host's real name. */
const NO_REVERSE = 16;
const GROUP_STATES = ["registering", "registering", "established", "collision"] as const;

type Call = (member: string, signature?: string, ...body: unknown[]) => Promise<unknown>;

/** Gives up on the connection if there is no answer. Avahi then drops all that was ours. */
async function answerTo(bus: Bus, call: Promise<readonly unknown[]>): Promise<unknown> {
  const answer = await atMost(ANSWER_LIMIT, call);
  if (answer === undefined) bus.close("no answer came");
  return (answer ?? await call)[0];
}

function objectAt(bus: Bus, owner: string, path: string, kind: string): Call {
  return (member, signature = "", ...body) => {
    const method = { path, interface: `${AVAHI}.${kind}`, member, signature };
    return answerTo(bus, bus.call(owner, method, ...body)).catch((error) => {
      throw new Error(`Avahi does not publish for us: ${reasonOf(error)}`, { cause: error });
    });
  };
}

function entryGroup(call: Call): EntryGroup {
  return {
    async add({ index, family }, { instance, host, port }, addresses) {
      const [where, target] = [[index, PROTOCOL[family]], `${host}.local`];
      try {
        for (const each of addresses) {
          await call("AddAddress", "iiuss", ...where, NO_REVERSE, target, each);
        }
        const service = [instance, "_mandos._tcp", "local", target, port, []];
        await call("AddService", "iiussssqaay", ...where, 0, ...service);
        return true;
      } catch (error) {
        if (((error as Error).cause as Error).name === `${AVAHI}.CollisionError`) return false;
        throw error;
      }
    },
    commit: () => call("Commit"),
    async state() {
      const state = GROUP_STATES[await call("GetState") as number];
      if (state === undefined) throw new Error("Avahi has failed to publish for us");
      return state;
    },
    reset: () => call("Reset"),
    free: () => call("Free"),
  };
}

export class AvahiClient implements AvahiDaemon {
  #bus?: Promise<Bus>;

  async newGroup(): Promise<EntryGroup> {
    const bus = await this.#connect();
    // A call to the well-known name would have the bus start an Avahi that was stopped on purpose.
    const owner = await answerTo(bus, bus.askBus("GetNameOwner", "s", AVAHI)).catch(() => {
      throw new Error(
        "no Avahi is on the system bus. " +
          "If that program is Avahi, give it enable-dbus=yes or disallow-other-stacks=no",
      );
    }) as string;
    const path = await objectAt(bus, owner, "/", "Server")("EntryGroupNew") as string;
    return entryGroup(objectAt(bus, owner, path, "EntryGroup"));
  }

  close(): void {
    this.#bus?.then((bus) => bus.close(), () => {});
  }

  #connect(): Promise<Bus> {
    return this.#bus ??= Bus.connect().then((bus) => {
      bus.closed.then(() => this.#bus = undefined);
      return bus;
    }, (error) => {
      this.#bus = undefined;
      throw new Error(
        `there is no system bus by which to reach Avahi (${reasonOf(error)}). ` +
          "If that program is Avahi, start the bus or give it disallow-other-stacks=no",
      );
    });
  }
}
