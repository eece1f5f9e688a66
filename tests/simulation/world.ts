/** Servers, an etcd and the machines that they guard, on one timeline. */
import { Etcd } from "./etcd.ts";
import { Server } from "./server.ts";
import { Chance, SECOND, Timeline } from "./time.ts";

const RETRY = 4 * SECOND;
const BOOT_TIME = 8 * SECOND;

/** Its state is "up", "off", "prompt" or "booting". At its prompt, it asks every server in turn. */
class Machine {
  state = "up";
  impostor = false;
  /** How its sshd treats the servers while it is up: "answering", "stalling" or "penalising". */
  sshd = "answering";
  /** When it last went down. */
  leftAt = -Infinity;
  #cancel;

  /** `guarded` is `refuse_while_up`. A `proxy` takes connections for it even while it is down. */
  constructor(world, { name, ssh, guarded, proxy }) {
    Object.assign(this, { world, name, ssh, guarded, proxy, key: name });
  }

  become(state, span, then) {
    const { timeline } = this.world;
    this.#cancel?.();
    if (state === "off") Object.assign(this, { sshd: "answering", leftAt: timeline.now });
    this.state = state;
    this.#cancel = then && timeline.at(timeline.now + span, then);
  }

  /** It is off for `span`, and then asks for its secret. */
  reboot(span) {
    this.become("off", span, () => this.#ask());
  }

  async #ask() {
    this.become("prompt", RETRY, () => this.#ask());
    for (const server of this.world.servers) {
      const secret = await this.world.ask(server, this.key);
      if (this.state !== "prompt") return; // A probe takes time.
      if (secret) return this.become("booting", BOOT_TIME, () => this.become("up"));
    }
  }
}

export class World {
  timeline = new Timeline();
  /** The first thing that went wrong. */
  failure;

  constructor({ seed = 1, servers, machines }) {
    this.chance = new Chance(seed);
    this.etcd = new Etcd(this.chance);
    this.machines = Object.fromEntries(
      machines.map((each) => [each.name, new Machine(this, each)]),
    );
    this.servers = servers.map((setup) => new Server(this, setup));
  }

  fail(error) {
    this.failure ??= { error, at: this.timeline.now };
  }

  /** Does `work` in `span`, or now, without waiting for it. */
  later(span, work) {
    const run = async () => {
      try {
        await work();
      } catch (error) {
        this.fail(error);
      }
    };
    if (span === 0) run();
    else this.timeline.at(this.timeline.now + span, run);
  }

  async ask(server, key) {
    const secret = await server.ask(key);
    if (secret !== undefined && secret !== `secret of ${key}`) {
      this.fail(new Error(`${server.name} sent ${key} the ${secret}`));
    }
    return secret;
  }

  async run(span) {
    await this.timeline.run(span, () => this.failure);
    if (this.failure) throw this.failure.error;
  }
}

/** Runs `work` with the chance that the server's own code draws on made repeatable. */
export async function withChance(chance, work) {
  const { random } = Math;
  Math.random = () => chance.fraction();
  crypto.getRandomValues = (bytes) => bytes.map(() => chance.below(256));
  try {
    return await work();
  } finally {
    Math.random = random;
    delete crypto.getRandomValues;
  }
}
